// Two floods beside the usual load.
import assert from 'node:assert/strict';
import http from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { eventually, times } from '../support/servers.js';
import { basic, unique } from '../support/tenant.js';
import { isOutage } from './ledger.js';
import { MAX_REQUESTS } from './rig.js';

/** Half as many again as the three processes have places for one route. */
const GUESSERS = 90;
/** Far less than Retry-After asks, and enough that the guessers do not take all of a small machine. */
const REST_MS = 200;
const MIN_REFRESHES = 20;

const MAX_GROWTH_MB = 60;
/** Just under the most that the token endpoint reads. */
const PADDING_BYTES = 55_000;
/** For each process. Each gets enough to shed, and the second far more than it may grow by. */
const OFFERED_MB = [10, 200, 10];
const [VOLLEY, VOLLEY_MS] = [20, 10];
const MAX_LAG_MS = 5000;

function assertShed(answers, otherwise) {
  assert.deepEqual(new Set(answers.map(({ status }) => status)), new Set([503, otherwise]));
  return `${answers.filter(isOutage).length} of ${answers.length} shed`;
}

const shedBy = (replica) => replica.metric('lintel_refusals_total', 'reason="overloaded"');

/** Without the load's bursts, which could by themselves fill the places that the flood leaves to one route. */
export const floodPasswords = (scene) => scene.load.withoutBursts(() => guessPasswords(scene));

async function guessPasswords({ rig: { tenant, client, replicas }, ledger, load }) {
  const [shedBefore, start, answers] = [await Promise.all(replicas.map(shedBy)), ledger.answers.length, []];
  const refreshesSince = (index) => ledger.answers.slice(index).filter(({ kind }) => kind === 'refresh');
  const guess = () => tenant.signIn(client, { email: `${unique()}@example.com`, password: 'a guess' });
  let isFlooding = true;
  const guessing = times(GUESSERS, async () => {
    for (; isFlooding; await sleep(REST_MS)) answers.push((await ledger.ask('guess', guess)).entry);
  });
  try {
    const isShedBy = ({ address }) => answers.some(({ status, replicas: [at] }) => status === 503 && at === address);
    await eventually(() => assert.ok(replicas.every(isShedBy), 'a process sheds nothing'));
    const full = ledger.answers.length;
    await eventually(async () => {
      await times(replicas.length, () => load.travel('refresh'));
      assert.ok(refreshesSince(full).length >= MIN_REFRESHES, 'too few refreshes were answered');
    });
  } finally {
    isFlooding = false;
    await guessing;
  }
  for (const [index, replica] of replicas.entries()) assert.ok((await shedBy(replica)) > shedBefore[index]);
  const refreshes = refreshesSince(start);
  const logOf = ({ reference }) => replicas.flatMap((replica) => replica.linesWith(reference));
  assert.deepEqual(refreshes.filter(isOutage).map(logOf), []);
  return `${assertShed(answers, 401)}, and none of ${refreshes.length} refreshes`;
}

/** Costs a fraction of what `fetch` does. */
async function post(url, options, body) {
  const response = await new Promise((resolve, reject) => {
    http
      .request(url, { method: 'POST', ...options }, resolve)
      .on('error', reject)
      .end(body);
  });
  return { status: response.statusCode, headers: new Headers(response.headers), body: await json(response) };
}

/**
 * A lock stands for a database that does not keep up, and no request waits for the answer to another. A process that
 * shed nothing would thus hold each body until the request gave up on the database.
 */
export async function floodTokens({ rig: { client, postgres, replicas }, ledger }) {
  const { token } = ledger.grants.findLast((grant) => grant.state === 'revoked' && grant.token);
  const fields = { grant_type: 'refresh_token', refresh_token: token, padding: 'x'.repeat(PADDING_BYTES) };
  const body = Buffer.from(String(new URLSearchParams(fields)));
  const authorization = basic(client.client_id, client.client_secret);
  const headers = { authorization, 'content-type': 'application/x-www-form-urlencoded' };
  const agent = new http.Agent({ keepAlive: true });
  const counts = OFFERED_MB.map((megabytes) => Math.ceil((megabytes * 1e6) / PADDING_BYTES));

  /** Answers once all are on their way. */
  async function offer({ tenant }, index) {
    const send = () => ledger.ask('flood', () => post(`${tenant.base}/token`, { agent, headers }, body));
    const volleys = [];
    for (let left = counts[index]; left > 0; left -= VOLLEY) {
      volleys.push(Promise.allSettled(Array.from({ length: Math.min(left, VOLLEY) }, send)));
      await sleep(VOLLEY_MS);
    }
    return volleys;
  }

  const [memory, shedBefore] = [replicas.map((one) => one.megabytes()), await Promise.all(replicas.map(shedBy))];
  const growth = replicas.map(() => 0);
  const holder = new pg.Client(postgres.url);
  await holder.connect();
  await holder.query('begin; lock table grants');
  const sampling = setInterval(() => {
    for (const [index, one] of replicas.entries())
      growth[index] = Math.max(growth[index], one.megabytes() - memory[index]);
  }, 200);
  const volleys = (await Promise.all(replicas.map(offer))).flat();
  // A process that lags behind the flood must meet the rest of it with the table still locked.
  const inHand = () => [...ledger.unanswered].filter(({ kind }) => kind === 'flood').length;
  const deadline = performance.now() + MAX_LAG_MS;
  while (inHand() > replicas.length * MAX_REQUESTS && performance.now() < deadline) await sleep(50);
  await holder.end();
  const outcomes = (await Promise.all(volleys)).flat();
  clearInterval(sampling);
  agent.destroy();

  const grown = `memory grew by ${growth.map(Math.round).join(', ')} MB`;
  assert.ok(Math.max(...growth) < MAX_GROWTH_MB, grown);
  const shed = (await Promise.all(replicas.map(shedBy))).map((count, index) => count - shedBefore[index]);
  assert.ok(
    shed.every((count, index) => count > counts[index] / 2),
    `shed at the door: ${shed} of ${counts}`,
  );
  assert.ifError(outcomes.find(({ reason }) => reason)?.reason);
  return `${assertShed(
    outcomes.map(({ value }) => value.entry),
    400,
  )}; ${grown}`;
}
