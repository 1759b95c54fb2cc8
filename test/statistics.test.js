import assert from 'node:assert/strict';
import { test } from 'node:test';
import { addSeconds, DAY, dayOf, HOUR, MINUTE } from '../src/platform/clock.ts';
import { auditedTenant } from './support/audit.js';
import { startLintel, timeTravel } from './support/lintel.js';
import { maintain } from './support/maintenance.js';
import { times } from './support/servers.js';

const lintel = await startLintel();
const daysAgo = (days) => addSeconds(new Date(Date.now()), -days * DAY);
const signIns = (tenant, count, user_id, age) => tenant.add(count, { type: 'sign_in', user_id, at: daysAgo(age) });
const row = (age, sign_ins, active_users) => ({ day: dayOf(daysAgo(age)), sign_ins, active_users });

/** Moves the clock on to that many seconds past the next midnight. */
function travelTo(t, seconds) {
  const travel = timeTravel(t);
  travel(DAY - ((Date.now() / 1000) % DAY) + seconds);
  return travel;
}

test("sign-ins and active users are counted by day, without quiet days or another tenant's", async (t) => {
  travelTo(t, 12 * HOUR);
  const [tenant, other] = [await auditedTenant(lintel), await auditedTenant(lintel)];
  await signIns(other, 7, 'ann', 1);
  await other.list('/statistics');
  await signIns(tenant, 1, 'ann', 0);
  await signIns(tenant, 2, 'ann', 1);
  await signIns(tenant, 3, 'bob', 1);
  await signIns(tenant, 4, 'bob', 5);
  await tenant.add(1, { type: 'sign_out', user_id: 'cy', at: daysAgo(1) });
  const all = [row(0, 1, 1), row(1, 5, 2), row(5, 4, 1)];
  assert.deepEqual(await tenant.list('/statistics?days=5'), all.slice(0, 2));
  for (const answer of await times(5, () => tenant.list('/statistics?days=366'))) assert.deepEqual(answer, all);
  assert.deepEqual(await tenant.list('/statistics?days=1'), all.slice(0, 1));
});

test('a day is counted afresh until an hour after its end, and not again', async (t) => {
  const travel = travelTo(t, 30 * MINUTE);
  const tenant = await auditedTenant(lintel);
  async function countAfterOneMore() {
    for (const age of [0, 1]) await signIns(tenant, 1, 'ann', age);
    return (await tenant.list('/statistics')).map(({ sign_ins }) => sign_ins);
  }
  assert.deepEqual(await countAfterOneMore(), [1, 1]);
  assert.deepEqual(await countAfterOneMore(), [2, 2]);
  travel(HOUR);
  assert.deepEqual(await countAfterOneMore(), [3, 3]);
  assert.deepEqual(await countAfterOneMore(), [4, 3]);
});

test("counts are swept by their own tenant's retention", async (t) => {
  const travel = travelTo(t, 12 * HOUR);
  const brief = await auditedTenant(lintel, { audit_retention_days: 2 });
  const usual = await auditedTenant(lintel);
  const day = dayOf(daysAgo(1));
  for (const tenant of [brief, usual]) {
    await signIns(tenant, 1, 'ann', 1);
    await tenant.list('/statistics');
    await tenant.sql(`insert into token_counts values ($1, $2, 'app', 'refresh_token', 1)`, day);
    await tenant.sql(`insert into refusal_counts values ($1, $2, 'password_wrong', 1, 1)`, day);
  }
  const counts = ['sign_in_counts', 'token_counts', 'refusal_counts']
    .map((table) => `select from ${table} where tenant_id = $1 and day = $2`)
    .join(' union all ');
  async function leftADayLater() {
    travel(DAY);
    await maintain(lintel);
    return [(await brief.sql(counts, day)).length, (await usual.sql(counts, day)).length];
  }
  assert.deepEqual(await leftADayLater(), [3, 3]);
  assert.deepEqual(await leftADayLater(), [0, 3]);
  assert.deepEqual(await brief.list('/statistics'), []);
  assert.deepEqual(await usual.list('/statistics'), [row(3, 1, 1)]);
});
