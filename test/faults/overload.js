// Two floods through the balancer, beside the usual load.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { times } from '../support/servers.js';
import { unique } from '../support/tenant.js';
import { isOutage } from './ledger.js';

const CALLERS = 150;
/** Far less than Retry-After asks, and enough that the callers do not take all of a small machine. */
const REST_MS = 100;
const MAX_GROWTH_MB = 100;

/** Callers that hardly rest, until `isEnough` says so of the answers. */
async function flood(ledger, kind, send, isEnough) {
  const answers = [];
  const deadline = performance.now() + 60_000;
  await times(CALLERS, async () => {
    for (; !isEnough(answers) && performance.now() < deadline; await sleep(REST_MS))
      answers.push((await ledger.ask(kind, send)).entry);
  });
  return answers;
}

function assertShed(answers, otherwise) {
  assert.deepEqual(new Set(answers.map(({ status }) => status)), new Set([503, otherwise]));
  return `${answers.filter(isOutage).length} of ${answers.length} shed`;
}

const shedBy = (replica) => replica.metric('lintel_refusals_total', 'reason="overloaded"');

export async function floodPasswords({ rig: { tenant, client, replicas }, ledger }) {
  const shedBefore = await Promise.all(replicas.map(shedBy));
  const start = ledger.answers.length;
  const refreshes = () => ledger.answers.slice(start).filter(({ kind }) => kind === 'refresh');
  const guess = () => tenant.signIn(client, { email: `${unique()}@example.com`, password: 'a guess' });
  const answers = await flood(ledger, 'guess', guess, ({ length }) => length >= 400 && refreshes().length >= 20);
  for (const [index, replica] of replicas.entries()) assert.ok((await shedBy(replica)) > shedBefore[index]);
  assert.ok(refreshes().length >= 20);
  const logOf = ({ reference }) => replicas.flatMap((replica) => replica.linesWith(reference));
  assert.deepEqual(refreshes().filter(isOutage).map(logOf), []);
  return `${assertShed(answers, 401)}, and none of ${refreshes().length} refreshes`;
}

/** A lock stands for a database that does not keep up, so that requests pile up however fast the machine is. */
export async function floodTokens({ rig: { tenant, client, postgres, replicas }, ledger }) {
  const { token } = ledger.grants.findLast((grant) => grant.state === 'revoked' && grant.token);
  const [memory, shedBefore] = [replicas.map((one) => one.megabytes()), await Promise.all(replicas.map(shedBy))];
  const growth = replicas.map(() => 0);
  const sampling = setInterval(() => {
    for (const [index, one] of replicas.entries())
      growth[index] = Math.max(growth[index], one.megabytes() - memory[index]);
  }, 200);
  const holder = new pg.Client(postgres.url);
  await holder.connect();
  await holder.query('begin; lock table grants');

  const padding = 'x'.repeat(40_000);
  let unlocking;
  function isEnough({ length }) {
    if (length >= 900) unlocking ??= holder.end();
    return length >= 900;
  }
  const answers = await flood(ledger, 'flood', () => tenant.refresh(client, token, { padding }), isEnough).finally(
    () => {
      clearInterval(sampling);
      return unlocking ?? holder.end();
    },
  );

  const shed = (await Promise.all(replicas.map(shedBy))).map((count, index) => count - shedBefore[index]);
  assert.ok(Math.min(...shed) > answers.length / replicas.length / 2, `shed at the door: ${shed}`);
  assert.ok(Math.max(...growth) < MAX_GROWTH_MB, `memory grew by ${growth} MB`);
  return `${assertShed(answers, 400)}; memory grew by ${growth.map(Math.round).join(', ')} MB`;
}
