import type { PostgresPool, PostgresPoolClient } from 'kysely';
import type pg from 'pg';
import { isStaleStatement } from './failures.ts';

/** PostgreSQL keeps each with its plan until the connection ends. Any further ones are planned each time. */
const MAX_STATEMENTS = 250;

/** A plan that suited a small table is kept however it grows, so a connection plans anew after so many uses. */
const USES_OF_A_PLAN = 500;

let named = 0;

/**
 * A pooler such as PgBouncer may run the next statement in another session, where nothing is prepared. It gives itself
 * away by greeting with a process id of its own making.
 */
async function hasOwnSession(client: pg.PoolClient): Promise<boolean> {
  const { rows } = await client.query<{ pid: number }>('select pg_backend_pid() as pid');
  return rows[0]?.pid === (client as { processID?: number }).processID;
}

function preparingOn(client: pg.PoolClient): PostgresPoolClient {
  const names = new Map<string, string>();
  let uses = 0;
  async function query(text: string, values: unknown[]): Promise<pg.QueryResult> {
    if (values.length > 0 && names.size < MAX_STATEMENTS && !names.has(text)) names.set(text, `lintel ${++named}`);
    try {
      // Only before a statement with values: a rollback must go through where all else would be refused.
      if (values.length > 0 && ++uses % USES_OF_A_PLAN === 0) await client.query('discard plans');
      return await client.query({ name: names.get(text), text, values });
    } catch (error) {
      if (isStaleStatement(error)) names.clear();
      throw error;
    }
  }
  return { query, release: (isBroken?: boolean) => client.release(isBroken) } as unknown as PostgresPoolClient;
}

/** Has PostgreSQL keep each statement's plan for a connection. Planning takes it longer than most of them run. */
export function preparing(pool: pg.Pool): PostgresPool {
  const known = new WeakMap<pg.PoolClient, PostgresPoolClient>();
  async function connect(): Promise<PostgresPoolClient> {
    const client = await pool.connect();
    try {
      const lent = known.get(client) ?? ((await hasOwnSession(client)) ? preparingOn(client) : client);
      known.set(client, lent);
      return lent;
    } catch (error) {
      client.release(true);
      throw error;
    }
  }
  return { connect, end: () => pool.end(), options: pool.options };
}
