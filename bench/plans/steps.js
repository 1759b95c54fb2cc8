// Takes a real `lintel serve` through every step, and collects the plans of each.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import { startGoogle } from '../../test/support/google.js';
import { eventually } from '../../test/support/servers.js';
import { ok, remote } from '../../test/support/tenant.js';
import { signal } from '../processes.js';
import { changesOf, pagesOf, readsOf } from './admin.js';
import { REAL_TENANTS } from './fill.js';
import { JOURNEYS, sceneIn } from './journeys.js';
import { costOf } from './judge.js';

/**
 * Requests use prepared statements. From its sixth run on, PostgreSQL may give one a generic plan, made without its
 * values. Whether it does depends on who called before, so each journey is taken with both kinds of plan.
 */
const PLANNINGS = { force_custom_plan: '', force_generic_plan: ', generic plans' };
const CACHED_TENANTS = 990;
/** Longer than the period of every timer but the queue's own upkeep. */
const QUIET_MS = 6000;

/** A custom plan has the values in place of `$1`. */
const isGeneric = ({ plan }) => /\$1\b/.test(JSON.stringify(plan));

export async function takeSteps({ database, program, origin, after, tell }) {
  const { sql, newPlans, planWith } = database;
  const lintel = remote(origin);
  const [timers, queue] = ['timers', "the queue's upkeep"].map((name) => ({ kind: 'timer', name, costs: [] }));
  const steps = [timers, queue];
  const timed = new Set();

  /** What runs on a timer falls into any step, and is told by having been seen when nothing else ran. */
  async function collect(step) {
    for (const cost of (await newPlans()).map(costOf)) {
      if (/^BEGIN;.*pgboss\./.test(cost.text)) queue.costs.push(cost);
      else (timed.has(cost.text) ? timers : step)?.costs.push(cost);
    }
  }

  async function take(kind, name, tenant, work) {
    signal.throwIfAborted();
    await collect();
    const step = { kind, name, tenant, costs: [] };
    await work().catch((error) => {
      step.error = error.message;
      tell(`the step "${name}" went wrong: ${error.stack}`);
    });
    await collect(step);
    steps.push(step);
  }

  async function maintain() {
    const [{ id }] = await sql(`insert into pgboss.job (name, retry_limit) values ('maintenance', 0) returning id`);
    const hasEnded = `select state from pgboss.job where name = 'maintenance' and id = $1 and state > 'active'`;
    const ended = await eventually(async () => (await sql(hasEnded, [id]))[0] ?? assert.fail('It is not over.'), 300);
    assert.equal(ended.state, 'completed');
  }

  await planWith('auto');
  const [{ began }] = await sql('select now() as began');
  await take('start', 'start', undefined, () => program.start());
  assert.ifError(steps.at(-1).error);
  assert.ok(steps.at(-1).costs.length > 0, 'PostgreSQL logged no plans.');

  tell('timers');
  const slugs = Array.from({ length: CACHED_TENANTS }, (_, index) => `tenant-${10 * index + 1}`);
  await pLimit(4).map(slugs, async (slug) => ok(await lintel.at(slug).admin('GET', '/apis/orders')));
  await sql(
    `insert into audit_events (tenant_id, at, type, details)
    select id, now(), 'sign_in', '{}' from tenants, generate_series(1, 5) where slug = any($1)`,
    [REAL_TENANTS],
  );
  const large = lintel.at('large');
  ok(await fetch(`${large.base}/jwks`));
  await collect();
  for (const end = performance.now() + QUIET_MS; performance.now() < end; await sleep(500, undefined, { signal }))
    ok(await fetch(`${large.base}/jwks`));
  await collect(timers);
  for (const { text } of timers.costs) timed.add(text);

  tell('maintenance');
  // As after midnight, when a count of each sort expires in every tenant.
  await sql(`
    insert into token_counts select id, '2000-01-01', 'app-0', 'refresh_token', 1 from tenants on conflict do nothing;
    insert into refusal_counts select id, '2000-01-01', 'password_wrong', 1, 1 from tenants on conflict do nothing;
    insert into sign_in_counts select id, '2000-01-01', 1, 1 from tenants on conflict do nothing`);
  await take('maintenance', 'maintenance', undefined, maintain);
  await take('maintenance', 'maintenance, with nothing due', undefined, maintain);
  await take('admin', 'metrics and readiness', undefined, async () => {
    ok(await fetch(`${origin}/readyz`));
    ok(
      await fetch(`${origin}/metrics`, { headers: { authorization: `Bearer ${program.plan.env.LINTEL_ADMIN_TOKEN}` } }),
    );
  });
  await sql(`update refusal_allowance set day = ''`);
  await take('journey', "the day's first refusal", undefined, () => large.userinfo('unknown'));

  const google = await startGoogle({ after });
  for (const slug of REAL_TENANTS) {
    tell(`the ${slug} tenant`);
    const scene = await sceneIn(lintel.at(slug), google);
    for (const [mode, label] of Object.entries(PLANNINGS)) {
      await planWith(mode);
      for (const [name, journey] of Object.entries(JOURNEYS))
        await take('journey', name + label, slug, () => journey(scene));
    }
    const refresh = steps.findLast(({ name }) => name.startsWith('refresh'));
    assert.ok(refresh.error || refresh.costs.some(isGeneric), 'PostgreSQL made no generic plans.');
    await planWith('auto');
    await sql('delete from sign_in_counts');
    await take('admin', 'statistics, for the first time', slug, () => scene.tenant.list('/statistics?days=366'));
    for (const stepsOf of [readsOf, pagesOf, changesOf])
      for (const [name, work] of await stepsOf(scene)) await take('admin', name, slug, work);
  }

  tell("waiting for the queue's upkeep");
  const unseen = 'select name from pgboss.queue where monitor_on is null or monitor_on < $1';
  await eventually(async () => assert.deepEqual(await sql(unseen, [began]), []), 150);
  await program.stop();
  await collect();
  return steps;
}
