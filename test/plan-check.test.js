// `npm run bench:plans` takes too long for a test, but its verdicts are tried here on real plans.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { costOf, judge } from '../bench/plans/judge.js';
import { createDatabase, query } from './support/database.js';

const url = await createDatabase();
await query(
  url,
  `create table narrow as select n from generate_series(1, 30000) as n;
  create table wide as select n, repeat('x', 1800) as filling from generate_series(1, 14000) as n;
  create index on narrow (n); create index on wide (n); analyze narrow, wide`,
);

async function verdictOf(text, step) {
  const [row] = await query(url, `explain (analyze, buffers, format json) ${text}`);
  const costs = [costOf({ 'Query Text': text, ...row['QUERY PLAN'][0] })];
  return judge({ kind: 'journey', name: 'refresh', tenant: 'large', costs, ...step }).verdict;
}

test('a look-up by index passes, and a scan fails for its rows or for its blocks', async () => {
  for (const table of ['narrow', 'wide']) {
    assert.equal(await verdictOf(`select * from ${table} where n = 7`), 'bounded');
    assert.equal(await verdictOf(`select * from ${table} where n + 0 = 7`), 'failed');
  }
});

test('an accepted read is accepted only in its own step, and in the large tenant', async () => {
  const scan = 'select * from wide where n + 0 = 7';
  const search = { kind: 'admin', name: 'GET /users?q (no match)' };
  assert.equal(await verdictOf(scan, search), 'accepted');
  assert.equal(await verdictOf(scan, { ...search, tenant: 'small' }), 'failed');
  assert.equal(await verdictOf(scan, { ...search, name: 'GET /users?email (one)' }), 'failed');
});

test('a step that got a wrong answer does not pass for having read little', async () => {
  assert.equal(await verdictOf('select 1', { error: 'The answer was 500.' }), 'broken');
});
