import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import pg from 'pg';
import { findBinaries } from '../src/platform/embedded-postgres/binaries.ts';
import { ensureCluster } from '../src/platform/embedded-postgres/cluster.ts';
import { startServer } from '../src/platform/embedded-postgres/server.ts';
import { createPrivateFile } from '../src/platform/private-file.ts';
import { assertChainedUnaided } from './support/audit.js';
import { createDatabase } from './support/database.js';
import { startLintel, testSettings } from './support/lintel.js';
import { workplace } from './support/process.js';
import { eventually, freePort, times } from './support/servers.js';
import { call, ok, refused, unique } from './support/tenant.js';

/** A PostgreSQL of the test's own, to stop and start. */
async function ownPostgres(cwd) {
  const [folder, passwordFile, password] = [join(cwd, 'postgres'), join(cwd, 'password'), unique()];
  await createPrivateFile(passwordFile, password);
  const binaries = await findBinaries(cwd);
  await ensureCluster(binaries, folder, passwordFile);
  const url = `postgres://lintel:${password}@127.0.0.1:${await freePort()}/postgres`;
  return { url, start: () => startServer({ binaries, folder, url, logFile: join(cwd, 'postgres.log') }) };
}

test('a database that starts late, or restarts under load, means 503s and then recovery unaided', async (t) => {
  let server;
  t.after(() => server?.stop());
  const { launch, cwd } = await workplace(t);
  const postgres = await ownPostgres(cwd);
  const lintel = launch(await testSettings({ DATABASE_URL: postgres.url }));
  const status = async (path) => (await call(lintel.url + path)).status;
  await eventually(async () => assert.equal(await status('/healthz'), 200));
  assert.equal(await status('/readyz'), 503);
  refused(await call(`${lintel.url}/t/default/token`, { method: 'POST' }), 503, 'temporarily_unavailable');
  server = await postgres.start();
  await lintel.ready();

  const { tenant, client, user } = await lintel.world({ tenant: { refresh_grace_seconds: 600 } });
  const machine = await tenant.machine();
  const chains = await times(4, () => tenant.tokens(client, user));
  const outcomes = [];
  let isLoading = true;
  t.after(() => {
    isLoading = false;
  });
  const load = times(4, async (index) => {
    while (isLoading) {
      const answer = await tenant.refresh(client, chains[index].refresh_token);
      if (answer.status === 200) chains[index] = answer.body;
      const others = [await tenant.ownToken(machine), await tenant.userinfo(chains[index].access_token)];
      outcomes.push(
        ...[answer, ...others].map(({ status, body }) => (status === 200 ? 'ok' : `${status} ${body.error}`)),
      );
    }
  });
  const lately = (outcome) => eventually(() => assert.deepEqual(outcomes.slice(-24), Array(24).fill(outcome)));

  await lately('ok');
  await server.stop();
  await lately('503 temporarily_unavailable');
  assert.deepEqual([await status('/healthz'), await status('/readyz')], [200, 503]);
  assert.equal((await tenant.authorize(client)).page.status, 503);
  server = await postgres.start();
  await lately('ok');
  isLoading = false;
  await load;

  assert.deepEqual(new Set(outcomes), new Set(['ok', '503 temporarily_unavailable']));
  for (const { refresh_token } of chains) ok(await tenant.refresh(client, refresh_token));
  assert.equal(await status('/readyz'), 200);
  await tenant.user();
  await assertChainedUnaided(postgres.url, tenant);
});

test('a connection that goes silent is given up on, and service returns unaided', async (t) => {
  const url = new URL(await createDatabase());
  const target = { host: url.hostname, port: url.port || 5432 };
  const pairs = [];
  const relay = createServer((near) => {
    const pair = [near, connect(target)];
    for (const socket of pair) socket.on('error', () => {});
    near.pipe(pair[1]).pipe(near);
    pairs.push(pair);
  }).listen(0, '127.0.0.1');
  await once(relay, 'listening');
  let frozen = [];
  t.after(() => {
    for (const socket of frozen) socket.destroy();
  });
  const lintel = await startLintel(
    { DATABASE_URL: Object.assign(url, { host: `127.0.0.1:${relay.address().port}` }).href },
    t,
  );
  t.after(() => relay.close());

  const { tenant, client, user } = await lintel.world();
  const { access_token } = await tenant.tokens(client, user);
  frozen = pairs.flat();
  for (const socket of frozen) socket.unpipe();
  refused(await tenant.userinfo(access_token), 503, 'temporarily_unavailable');
  await eventually(async () => ok(await tenant.userinfo(access_token)), 60);
});

test('a code whose redemption met an outage can be sent again', async (t) => {
  const lintel = await startLintel({}, t);
  const { tenant, client, user } = await lintel.world();
  const { code, redeem } = await tenant.authorize(client, user);
  // Holding the grant's row stops the redemption between spending the code and storing the refresh token.
  const holder = new pg.Client(lintel.env.DATABASE_URL);
  await holder.connect();
  await holder.query('begin; select from grants for update');
  const interrupted = redeem(code);
  const endWaiter = `select pg_terminate_backend(pid) from pg_stat_activity
    where datname = current_database() and wait_event_type = 'Lock' and query like '%update grants%'`;
  await eventually(async () => assert.equal((await lintel.sql(endWaiter)).length, 1)).finally(() => holder.end());
  refused(await interrupted, 503, 'temporarily_unavailable');
  ok(await redeem(code));
});
