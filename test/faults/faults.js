// Each fault is injected under load, and shows that it bit. It answers with what it has measured.
import assert from 'node:assert/strict';
import { createLocalJWKSet, decodeProtectedHeader, jwtVerify } from 'jose';
import { gmail } from '../support/google.js';
import { eventually } from '../support/servers.js';
import { call, ok, refused } from '../support/tenant.js';
import { isOutage } from './ledger.js';
import { JOURNEYS } from './load.js';

/** A port closes in an instant, in which few connections can be made. */
const MAX_RESETS_PER_RESTART = 4;

const answersNow = (ledger) => ledger.answers.filter(({ phase }) => phase === ledger.phase);

/** Waits until the load has had such an answer during this fault. */
const meets = (ledger, what, matches) => eventually(() => assert.ok(answersNow(ledger).some(matches), `no ${what}`));

const isUnavailableAt =
  ({ address }) =>
  ({ status, replicas }) =>
    status === 503 && replicas.at(-1) === address;

/** A sign-in that makes this process ask Google. */
const askGoogle = ({ client, google }, replica) =>
  replica.tenant.direct('/auth/google', client, { response_type: 'token', access_token: google.accessToken(gmail()) });

/** Gives this process a request that stays in its hands until it is released. */
function holdAtGoogle(rig, replica) {
  const { quirks } = rig.google;
  const [{ before }, arrival, going] = [quirks, Promise.withResolvers(), Promise.withResolvers()];
  // Of the load, nothing calls tokeninfo.
  quirks.before = (path) => {
    if (path !== '/tokeninfo') return before(path);
    quirks.before = before;
    arrival.resolve();
    return going.promise;
  };
  const answer = askGoogle(rig, replica);
  const arrived = Promise.race([arrival.promise, answer.then(() => assert.fail('the request was not held'))]);
  return { answer, arrived, release: going.resolve };
}

const ACTIVE_JOBS = "select id, name, started_on::text as batch from pgboss.job where state = 'active'";

/** Of the queues of mails and of events, how many batches these jobs make. */
const batchesAmong = (jobs) =>
  ['mail', 'webhook'].map((queue) => new Set(jobs.filter(({ name }) => name === queue).map(({ batch }) => batch)).size);

export async function killProcess({ rig, ledger, load }) {
  const { gates, postgres, replicas } = rig;
  const [victim] = replicas;
  gates.smtp.shut();
  gates.receiver.shut();
  // A process takes one batch from a queue at a time, so when three hang, each process has one.
  const hung = await eventually(async () => {
    // A sign-up wakes the workers of the process that serves it, so none waits for its next poll.
    for (const { tenant } of replicas) await load.travel('signUp', tenant);
    const jobs = await postgres.sql(ACTIVE_JOBS);
    assert.deepEqual(batchesAmong(jobs), [replicas.length, replicas.length]);
    return jobs;
  });
  const held = holdAtGoogle(rig, victim);
  const cutOff = assert.rejects(held.answer, /fetch failed/);
  await held.arrived;

  assert.equal(await victim.stop('SIGKILL'), 'SIGKILL');
  for (const gate of Object.values(gates)) gate.open();
  await cutOff;
  held.release();
  // The living have been turned down and report their jobs, so those that stay in hand are the victim's.
  const wasHung = (job) => hung.some(({ id, batch }) => id === job.id && batch === job.batch);
  await eventually(async () =>
    assert.deepEqual(batchesAmong((await postgres.sql(ACTIVE_JOBS)).filter(wasHung)), [1, 1]),
  );
  await load.completes();
  await meets(ledger, 'request was sent to it', ({ replicas: [first, next] }) => first === victim.address && next);
  await victim.start();
  return `${answersNow(ledger).filter(isOutage).length} of ${answersNow(ledger).length} requests failed`;
}

/** From now, until each of these processes has committed a rotation. */
async function timeRecovery({ rig: { client }, ledger }, replicas, tokens) {
  const began = performance.now();
  await Promise.all(
    replicas.map(({ tenant }, index) => eventually(async () => ok(await tenant.refresh(client, tokens[index])))),
  );
  const seconds = (performance.now() - began) / 1000;
  ledger.enter('recoveries', { seconds });
  return `service returned ${seconds.toFixed(1)} s after the database`;
}

/** Takes the database from these processes until each has refused a request, and gives it back. */
async function outage({ rig, ledger, load }, replicas, takeAway, giveBack) {
  const tokens = [];
  for (const _replica of replicas) tokens.push(ok(await askGoogle(rig, rig)).refresh_token);
  await takeAway();
  const lastCodes = ledger.codes.filter(({ grant }) => grant).slice(-3);
  for (const replica of replicas) await meets(ledger, `503 from ${replica.address}`, isUnavailableAt(replica));
  await giveBack();
  const recovery = await timeRecovery({ rig, ledger }, replicas, tokens);
  for (const code of lastCodes) await load.travel('replay', code);
  return recovery;
}

/** The worst moment: refreshes are written on the primary, and neither the standby nor the apps have heard of them. */
async function crashInMidCommit({ rig: { postgres }, ledger }) {
  await postgres.stallStandby();
  const stalled = "select from pg_stat_activity where wait_event = 'SyncRep' and query ~ 'refresh_generation'";
  await eventually(async () => {
    assert.ok((await postgres.sql(stalled)).length > 0, 'no refresh waits for the standby');
    assert.ok([...ledger.unanswered].some(({ kind }) => kind === 'refresh'));
  });
  await postgres.crash();
}

async function losePrimary(scene, giveBack) {
  const { rig, ledger } = scene;
  const recovery = await outage(scene, rig.replicas, () => crashInMidCommit(scene), giveBack);
  await eventually(() => assert.ok(ledger.retries.some(({ phase, metOutage }) => phase === ledger.phase && metOutage)));
  return recovery;
}

/** The commits in doubt survive, so the apps' retries are repeats. */
export const crashPostgres = (scene) => losePrimary(scene, scene.rig.postgres.restart);

/** The commits in doubt are lost with the primary. */
export async function failOver(scene) {
  const { postgres } = scene.rig;
  const recovery = await losePrimary(scene, postgres.failOver);
  const [{ file }] = await postgres.sql('select pg_walfile_name(pg_current_wal_lsn()) as file');
  assert.match(file, /^00000002/, 'the database is not on a new timeline');
  return recovery;
}

export function killPgBouncer(scene) {
  const { pooler, replicas } = scene.rig;
  return outage(scene, replicas.slice(-1), pooler.kill, pooler.start);
}

/** Nothing that hangs is ever answered. It waits for Lintel to give up on Google and the receiver, but not on SMTP. */
export async function hangPeers({ rig, ledger, load }) {
  const { gates, postgres } = rig;
  for (const gate of Object.values(gates)) gate.shut();
  const givenUp = askGoogle(rig, rig);
  await Promise.all(rig.replicas.map(({ tenant }) => load.travel('signUp', tenant)));
  await eventually(() => assert.ok(Object.values(gates).every(({ waiting }) => waiting > 0)));
  await load.completes(JOURNEYS.filter((name) => !['google', 'logout'].includes(name)));
  refused(await givenUp, 503, 'upstream_unavailable');
  const timedOut = "select from webhook_deliveries where last_result ~ 'timeout'";
  await eventually(async () => assert.ok((await postgres.sql(timedOut)).length > 0));
  for (const gate of Object.values(gates)) gate.abandon();
  const others = answersNow(ledger).filter(({ error }) => error !== 'upstream_unavailable');
  assert.deepEqual(others.filter(isOutage), []);
  return `${others.length} other requests were served meanwhile`;
}

/** The balancer is not told, so it learns of each stop only from a connection that fails. */
export async function restartInTurn({ rig, ledger, load }, replicas = rig.replicas) {
  for (const replica of replicas) {
    const held = holdAtGoogle(rig, replica);
    await held.arrived;
    // So that the port closes amid requests.
    load.hurry(JOURNEYS);
    const exited = replica.stop('SIGTERM');
    await eventually(() => assert.match(replica.lives.at(-1).output, /"msg":"stopping"/));
    held.release();
    ok(await held.answer);
    assert.equal(await exited, 0);
    await replica.start();
  }
  const failed = answersNow(ledger).filter(isOutage);
  // A connection that was made, and not yet accepted when the port closed, is reset.
  assert.deepEqual(
    failed.filter(({ status }) => status !== 502),
    [],
  );
  for (const { address } of rig.replicas) {
    const resets = failed.filter((answer) => answer.replicas.at(-1) === address).length;
    assert.ok(resets <= MAX_RESETS_PER_RESTART, `${resets} requests got 502 from ${address}`);
  }
  return `${failed.length} of ${answersNow(ledger).length} requests met a closing port`;
}

export async function rotateKeys({ rig, ledger, load }) {
  const { tenant, postgres, replicas } = rig;
  const kidOf = (token) => decodeProtectedHeader(token).kid;
  const keysAt = async (replica) => ok(await call(`${replica.tenant.base}/jwks`));
  const machine = await tenant.machine();
  const everyProcessSignsWith = (kid) =>
    eventually(async () => {
      for (const { tenant: at } of replicas) assert.equal(kidOf(ok(await at.ownToken(machine)).access_token), kid);
    });
  const rotate = async (body, state) =>
    (await tenant.create('/keys/rotate', body)).items.find((key) => key.state === state);

  async function freshTokens() {
    const since = Date.now();
    await load.completes(['refresh', 'sso']);
    return ledger.grants.filter(({ usedAt }) => usedAt >= since).map(({ accessToken }) => accessToken);
  }

  const earlier = await freshTokens();
  const next = await rotate({}, 'pending');
  const cached = await eventually(async () => {
    const sets = await Promise.all(replicas.map(keysAt));
    assert.ok(sets.every(({ keys }) => keys.some(({ kid }) => kid === next.kid)));
    return createLocalJWKSet(sets[0]);
  });
  // A key is published for a day before it signs. This lets that day pass.
  await postgres.sql(`update signing_keys set activates_at = activates_at - interval '1 day',
    retires_at = retires_at - interval '1 day'; update tenants set revision = revision + 1`);
  await everyProcessSignsWith(next.kid);
  const issued = [...earlier, ...(await freshTokens())];
  assert.equal(new Set(issued.map(kidOf)).size, 2);
  for (const token of issued) await jwtVerify(token, cached);

  const accessToken = ok(await askGoogle(rig, rig)).access_token;
  ok(await tenant.userinfo(accessToken));
  await everyProcessSignsWith((await rotate({ immediate: true }, 'active')).kid);
  for (const replica of replicas) refused(await replica.tenant.userinfo(accessToken), 401, 'invalid_token');
  return `${issued.length} access tokens verified with keys cached before the switch`;
}
