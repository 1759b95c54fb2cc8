import assert from 'node:assert/strict';
import { createReadStream } from 'node:fs';
import { truncate } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import pg from 'pg';
import { startEmbeddedPostgres } from '../../src/platform/embedded-postgres/index.ts';
import { createLogger } from '../../src/platform/log.ts';
import { query } from '../../test/support/database.js';
import { eventually } from '../../test/support/servers.js';

/** Nothing here is timed or kept, so the server is set up to fill quickly. The planner's settings are the defaults. */
const SERVER = { shared_buffers: '1GB', fsync: 'off', full_page_writes: 'off', max_wal_size: '2GB', autovacuum: 'off' };

const EXPLAINED = {
  session_preload_libraries: 'auto_explain',
  'auto_explain.log_min_duration': '0',
  'auto_explain.log_analyze': 'on',
  'auto_explain.log_buffers': 'on',
  'auto_explain.log_timing': 'off',
  'auto_explain.log_format': 'json',
  'auto_explain.log_parameter_max_length': '0',
  // The statements that check and cascade foreign keys.
  'auto_explain.log_nested_statements': 'on',
};

const END_OF_PLAN = '\n\t}\n';

/** The plans in a stretch of PostgreSQL's log. */
export const plansIn = (log) => [...log.matchAll(/ plan:\n(\t\{\n.*?\n\t\})\n/gs)].map(([, json]) => JSON.parse(json));

async function configure(url) {
  for (const [name, value] of Object.entries(SERVER)) await query(url, `alter system set ${name} = '${value}'`);
  await query(url, `create role explained login password ${pg.escapeLiteral(new URL(url).password)}`);
  await query(url, 'create database plans owner explained');
  for (const [name, value] of Object.entries(EXPLAINED))
    await query(url, `alter role explained set ${name} = '${value}'`);
}

/** A PostgreSQL that logs the plan of every statement from `url`, whose user is an ordinary owner. `sql` is not logged. */
export async function startDatabase(folder, isNew) {
  const start = () => startEmbeddedPostgres(folder, createLogger('error'));
  if (isNew) {
    const first = await start();
    await configure(first.url).finally(first.stop);
  }
  const server = await start();
  const own = Object.assign(new URL(server.url), { pathname: 'plans' });
  const client = new pg.Client(own.href);
  const logFile = join(folder, 'postgres.log');
  try {
    await client.connect();
    await truncate(logFile);
  } catch (error) {
    await server.stop();
    throw error;
  }
  let position = 0;
  return {
    url: Object.assign(new URL(own), { username: 'explained' }),
    sql: async (text, values) => (await client.query(text, values)).rows,
    stop: () => client.end().finally(server.stop),
    /** Sets `plan_cache_mode`, also for the connections that are open. */
    async planWith(mode) {
      await client.query(`alter system set plan_cache_mode = ${mode}`);
      await client.query('select pg_reload_conf()');
      await eventually(async () => {
        assert.deepEqual((await client.query('show plan_cache_mode')).rows, [{ plan_cache_mode: mode }]);
      });
    },
    /** Those logged since the last call. */
    async newPlans() {
      const added = await buffer(createReadStream(logFile, { start: position }));
      const end = added.lastIndexOf(END_OF_PLAN);
      if (end === -1) return [];
      position += end + END_OF_PLAN.length;
      return plansIn(added.toString());
    },
  };
}
