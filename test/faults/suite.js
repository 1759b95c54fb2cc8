// `npm run test:faults`: one cluster and one load, the faults one after another, and then the promises.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { assertChainedUnaided } from '../support/audit.js';
import { eventually } from '../support/servers.js';
import * as faults from './faults.js';
import { journeysOn } from './journeys.js';
import { Ledger } from './ledger.js';
import { startLoad } from './load.js';
import { floodPasswords, floodTokens } from './overload.js';
import { promisesOf } from './promises.js';
import { cleanUps, startRig } from './rig.js';

// Those that leave jobs to be tried again come first. The restart ends the minute's rest of a receiver that hung,
// and comes last, when it need not wait for a mail that still hangs.
const FAULTS = {
  'kill -9 of a process that has requests, mails and events in hand': faults.killProcess,
  'PostgreSQL crashes in the middle of commits': faults.crashPostgres,
  'PostgreSQL fails over to its synchronous standby': faults.failOver,
  'kill -9 of PgBouncer': faults.killPgBouncer,
  'Google, the mail server and a webhook receiver hang, and hold up nothing else': faults.hangPeers,
  'signing keys rotate, by plan and at once': faults.rotateKeys,
  'a flood of passwords is shed with 503, and token requests are not': floodPasswords,
  'a flood of token requests at a stalled database is shed with 503, in bounded memory': floodTokens,
  'a rolling restart finishes the requests in hand': faults.restartInTurn,
};

const started = cleanUps();
after(started.end);
const rig = await startRig(started).catch(async (error) => {
  await started.end();
  throw error;
});
const ledger = new Ledger();
const load = startLoad(rig, ledger);
started.after(() => void load.stop());

test('the load makes every kind of journey, reaches every process, and has refreshes share a commit', async () => {
  await load.completes();
  const reached = new Set(ledger.answers.flatMap(({ replicas }) => replicas));
  assert.deepEqual(reached, new Set(rig.replicas.map(({ address }) => address)));
  const together = `select from grants where refresh_generation > 1 and revoked_at is null
    group by xmin::text having count(*) > 1`;
  await eventually(async () => {
    load.hurry(['refresh']);
    assert.ok((await rig.postgres.sql(together)).length > 0, 'no commit was shared');
  });
});

let isSound = true;
for (const [name, inject] of Object.entries(FAULTS)) {
  test(name, async (t) => {
    assert.ok(isSound, 'an earlier fault has left the cluster in an unknown state');
    isSound = false;
    ledger.phase = inject.name;
    t.diagnostic(await inject({ rig, ledger, load }));
    await load.completes();
    isSound = true;
  });
}

for (const [name, check] of Object.entries(promisesOf(rig, ledger))) {
  test(name, async (t) => {
    await load.stop();
    ledger.phase = 'checks';
    t.diagnostic(await check());
  });
}

test('the audit chain is whole', () => assertChainedUnaided(rig.postgres.url, rig.tenant));

test('the checker fails when the database forgets that a code is spent, a revocation, a token or a user', async () => {
  const own = new Ledger();
  const [journeys, promises, { sql }] = [journeysOn(rig, own), promisesOf(rig, own), rig.postgres];
  async function failsAfter(name, damage) {
    await promises[name]();
    await damage();
    await assert.rejects(promises[name], /broken for 1 of/);
  }
  await assert.rejects(promises['no code is redeemed twice'], /the ledger has no codes/);

  await journeys.google(false);
  await journeys.race();
  await failsAfter('no code is redeemed twice', async () => {
    // Two conditional writes guard a code: its own, and the one that issues its first refresh token.
    await sql(`create function unspend() returns trigger language plpgsql as 'begin new.consumed_at = null; return new; end';
      create function unissue() returns trigger language plpgsql as 'begin new.refresh_generation = 0; return new; end';
      create trigger unspend before update on artifacts for each row execute function unspend();
      create trigger unissue before update on grants for each row execute function unissue()`);
    await journeys.race();
    await sql('drop function unspend, unissue cascade');
  });

  await journeys.signUp();
  await journeys.revoke(own.grants[0]);
  const [revoker, other] = own.users.map(({ id }) => [id]);
  await failsAfter('no acknowledged revocation is lost', () =>
    sql('update grants set revoked_at = null, revoked_because = null where user_id = $1', revoker),
  );
  await failsAfter('no acknowledged token is lost', () => sql('delete from grants where user_id = $1', other));
  await failsAfter('no acknowledged user is lost', () => sql('delete from users where id = $1', other));
});
