import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { test } from 'node:test';
import { decodeJwt } from 'jose';
import { sql } from 'kysely';
import pg from 'pg';
import { Artifacts } from '../src/identity/artifacts/index.ts';
import { createGrant } from '../src/identity/grants/index.ts';
import { enterTenant } from '../src/identity/scope.ts';
import { isDatabaseOutage } from '../src/platform/database/failures.ts';
import { connect } from '../src/platform/database/index.ts';
import { SharedStatement } from '../src/platform/database/shared-statement.ts';
import { createDatabase, query } from './support/database.js';
import { startLintel } from './support/lintel.js';
import { eventually, times } from './support/servers.js';
import { ok, refused } from './support/tenant.js';

const lintel = await startLintel();

const reading = new SharedStatement({ key: 'integer' }, sql`select call, seats.* from calls join seats on id = key`);
const taking = new SharedStatement(
  { key: 'integer', who: 'text' },
  ({ lock }) => sql`update seats set holder = who
    from calls, lateral (select from seats where id = key and holder is null ${lock}) as locked
    where id = key returning call`,
);

/** A table of a hundred seats, and a pool like the one that requests use. */
async function hall(t) {
  const url = await createDatabase();
  await query(url, 'create table seats as select generate_series(0, 99) as id, null::text as holder');
  const statements = [];
  const { db, pool } = connect(url, 10_000, 3, (event) => statements.push(event));
  t.after(() => pool.end());
  return { url, db, statements };
}

/** Holds the locks of `statement` while `work` runs, which may commit. */
async function whileLocked(url, statement, values, work) {
  const holder = new pg.Client(url);
  await holder.connect();
  try {
    await holder.query('begin');
    await holder.query(statement, values);
    await work(holder);
  } finally {
    await holder.end();
  }
}

/** Shared statements alone, as Lintel's timers may wait for the same lock. */
const WAITING = `from pg_stat_activity
  where datname = current_database() and wait_event_type = 'Lock' and query like 'with calls as %'`;
const untilOneWaits = (url) => eventually(async () => assert.equal((await query(url, `select ${WAITING}`)).length, 1));

test('calls of one moment share statements of at most 64, and each gets its own row or none', async (t) => {
  const { db, statements } = await hall(t);
  const rows = await times(120, (key) => reading.run(db, { key: 119 - key }));
  assert.deepEqual(
    rows.map((row) => row?.id),
    Array.from({ length: 120 }, (_, key) => (key < 20 ? undefined : 119 - key)),
  );
  assert.equal(statements.length, 2);
});

test('of the calls in one statement that want the same row, one gets it', async (t) => {
  const { db } = await hall(t);
  const won = await times(10, (index) => taking.run(db, { key: 7, who: `caller ${index}` }));
  assert.equal(won.filter(Boolean).length, 1);
  assert.equal((await reading.run(db, { key: 7 })).holder, `caller ${won.findIndex(Boolean)}`);
});

test('a call whose row is locked waits alone, and is judged by what the lock leaves', async (t) => {
  const { url, db } = await hall(t);
  for (const [key, ending, isTaken] of [
    [0, 'rollback', true],
    [10, 'commit', false],
  ]) {
    await whileLocked(url, `update seats set holder = 'another' where id = $1`, [key], async (holder) => {
      const [blocked, ...others] = [0, 1, 2].map((index) => taking.run(db, { key: key + index, who: 'caller' }));
      assert.deepEqual(await Promise.all(others), [{}, {}]);
      await untilOneWaits(url);
      await holder.query(ending);
      assert.equal(Boolean(await blocked), isTaken);
    });
  }
});

test('a value that PostgreSQL refuses fails its own call, and no other', async (t) => {
  const { db } = await hall(t);
  const names = ['first', 'with \0 in it', 'third'];
  const outcomes = await Promise.allSettled(names.map((who, key) => taking.run(db, { key, who })));
  assert.deepEqual(
    outcomes.map(({ value, reason }) => value ?? reason.code),
    [{}, '22P05', {}],
  );
});

test('a lost connection fails all its calls and repeats none, and later ones do not wait behind it', async (t) => {
  const { url, db } = await hall(t);
  const stuck = new SharedStatement({ key: 'integer' }, sql`select call, pg_advisory_xact_lock_shared(key) from calls`);
  await whileLocked(url, 'select pg_advisory_xact_lock(1)', [], async () => {
    const outcomes = Promise.allSettled([1, 2].map((key) => stuck.run(db, { key })));
    await untilOneWaits(url);
    assert.ok(await stuck.run(db, { key: 3 }));
    await query(url, `select pg_terminate_backend(pid) ${WAITING}`);
    assert.deepEqual(
      (await outcomes).map(({ reason }) => isDatabaseOutage(reason)),
      [true, true],
    );
  });
});

test('a call in a transaction is undone with it, and takes no other call along', async (t) => {
  const { db } = await hall(t);
  const undone = db.transaction().execute(async (inner) => {
    await Promise.all([taking.run(inner, { key: 1, who: 'inside' }), taking.run(db, { key: 2, who: 'outside' })]);
    throw new Error('undo');
  });
  await assert.rejects(undone, /undo/);
  const seats = await Promise.all([1, 2].map((key) => reading.run(db, { key })));
  assert.deepEqual(
    seats.map(({ holder }) => holder),
    [null, 'outside'],
  );
});

test('statements are prepared, and prepared again after their table has changed', async (t) => {
  const { url, db } = await hall(t);
  await reading.run(db, { key: 1 });
  const { rows } = await sql`select statement from pg_prepared_statements`.execute(db);
  assert.match(rows.map(({ statement }) => statement).join(), /join seats/);
  await query(url, 'alter table seats add column price integer default 5');
  await assert.rejects(reading.run(db, { key: 1 }), isDatabaseOutage);
  assert.equal((await reading.run(db, { key: 1 })).price, 5);
});

test('a plan that was made for a small table gives way once the table has grown', async (t) => {
  const { url, db } = await hall(t);
  await query(url, 'alter table seats add primary key (id), set (autovacuum_enabled = off); analyze seats');
  async function planAfter(uses) {
    for (let key = 0; key < uses; key++) await reading.run(db, { key });
    const [{ name }] = (await sql`select name from pg_prepared_statements`.execute(db)).rows;
    return JSON.stringify((await sql`explain execute ${sql.id(name)} ('[]')`.execute(db)).rows);
  }
  assert.match(await planAfter(10), /Seq Scan/);
  await query(url, 'insert into seats select generate_series(100, 20000)');
  assert.doesNotMatch(await planAfter(500), /Seq Scan/);
});

test("a client, user or tenant that is being deleted holds up no other tenant's grants and codes", async () => {
  const [doomed, other] = await times(2, async () => {
    const { tenant, client, user } = await lintel.world();
    await tenant.tokens(client, user);
    const [{ id: sessionId }] = await tenant.list(`/users/${user.id}/sessions`);
    const scope = await enterTenant(lintel.app.installation, tenant.slug);
    const terms = { userId: user.id, clientId: client.client_id, sessionId, scopes: [], resources: [] };
    return {
      id: scope.tenant.id,
      grant: () => createGrant(scope, { ...terms, id: randomUUID() }, 60),
      code: () => new Artifacts('Code').create(scope, randomUUID(), true, 60),
    };
  });
  const url = lintel.env.DATABASE_URL;
  for (const [rows, make] of [
    ['clients where tenant_id', 'grant'],
    ['users where tenant_id', 'grant'],
    ['tenants where id', 'code'],
  ]) {
    // The lock that a deletion takes first, and holds while it cascades.
    await whileLocked(url, `select from ${rows} = $1 for update`, [doomed.id], async (deletion) => {
      const [blocked, free] = [doomed[make](), other[make]()];
      assert.notEqual(await free, false);
      await untilOneWaits(url);
      await deletion.query('rollback');
      assert.notEqual(await blocked, false);
    });
  }
});

test('people of several tenants who sign in and refresh at once each get their own tokens', async () => {
  const people = await times(3, async () => {
    const world = await lintel.world();
    return { ...world, agent: (await world.tenant.tokens(world.client, world.user)).agent };
  });
  await times(24, async (index) => {
    const [{ tenant, client, user, agent }, other] = [people[index % 3], people[(index + 1) % 3]];
    const first = await tenant.tokens(client, undefined, { agent });
    refused(await other.tenant.refresh(other.client, first.refresh_token), 400, 'invalid_grant');
    const { access_token, id_token } = ok(await tenant.refresh(client, first.refresh_token));
    assert.deepEqual([decodeJwt(id_token).sub, ok(await tenant.userinfo(access_token)).email], [user.id, user.email]);
  });
});

test('an authorization that meets a logout half-way makes no grant', async () => {
  const { tenant, client, user } = await lintel.world();
  const { agent } = await tenant.tokens(client, user);
  const url = lintel.env.DATABASE_URL;
  await whileLocked(url, 'update sessions set ended_at = now() where user_id = $1', [user.id], async (logout) => {
    const authorizing = tenant.authorize(client, undefined, { agent, prompt: 'none' });
    await untilOneWaits(url);
    await logout.query('commit');
    assert.ok((await authorizing).page.params.error);
  });
  assert.equal((await lintel.sql('select from grants where user_id = $1', [user.id])).length, 1);
});
