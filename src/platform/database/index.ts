import { type DialectAdapter, Kysely, type LogConfig, PostgresAdapter, PostgresDialect, sql } from 'kysely';
import pg from 'pg';
import { preparing } from './preparing.ts';
import type { Tables } from './tables.ts';

export type { Tables };
export type Database = Kysely<Tables>;

/** Kysely's own migration lock belongs to a database session, which PgBouncer in transaction mode does not keep. */
class TransactionLockAdapter extends PostgresAdapter {
  override async acquireMigrationLock(db: Kysely<never>): Promise<void> {
    await lockUntilCommit(db, 'migrations');
  }

  override async releaseMigrationLock(): Promise<void> {}
}

class Dialect extends PostgresDialect {
  override createAdapter(): DialectAdapter {
    return new TransactionLockAdapter();
  }
}

/**
 * A connection that is out of the pool for `limitMs` is ended, which fails its query as an outage. Otherwise one that
 * died without a word, as in a failover, would hold its request until TCP gave up.
 */
function limitUse(pool: pg.Pool, limitMs: number): void {
  const timers = new WeakMap<pg.PoolClient, NodeJS.Timeout>();
  pool.on('acquire', (client) => {
    timers.set(client, setTimeout(() => void (client as unknown as pg.Client).end(), limitMs).unref());
  });
  pool.on('release', (_error, client) => clearTimeout(timers.get(client)));
}

export function connect(url: string, limitMs?: number, max = 10, log?: LogConfig): { db: Database; pool: pg.Pool } {
  const pool = new pg.Pool({
    connectionString: url,
    max,
    connectionTimeoutMillis: 3000,
    keepAlive: true,
    keepAliveInitialDelayMillis: 10_000,
  });
  // A lost connection fails its query and leaves the pool. Without a listener it would also end the process.
  pool.on('error', () => {});
  pool.on('connect', (client) => client.on('error', () => {}));
  if (limitMs) limitUse(pool, limitMs);
  // Work with no time limit is rare, or sifts many rows, and is better planned for its own values.
  const dialect = new Dialect({ pool: limitMs ? preparing(pool) : pool });
  return { db: new Kysely<Tables>({ dialect, log }), pool };
}

/** A transaction, and the driver's connection beneath it, which COPY needs. */
export interface OwnConnection {
  db: Database;
  client: pg.PoolClient;
}

/** Runs `work` in one transaction. A failure ends the connection, since a COPY left half-way would take no rollback. */
export async function inOwnConnection<T>(
  pool: pg.Pool,
  purpose: 'snapshot' | 'write',
  work: (connection: OwnConnection) => Promise<T>,
): Promise<T> {
  const client = await pool.connect();
  let isCommitted = false;
  try {
    const lent = { query: client.query.bind(client), release() {} };
    const dialect = new Dialect({ pool: { connect: async () => lent, end: async () => {}, options: {} } });
    const db = await new Kysely<Tables>({ dialect })
      .startTransaction()
      .setIsolationLevel(purpose === 'snapshot' ? 'repeatable read' : 'read committed')
      .setAccessMode(purpose === 'snapshot' ? 'read only' : 'read write')
      .execute();
    const result = await work({ db, client });
    await db.commit().execute();
    isCommitted = true;
    return result;
  } finally {
    client.release(!isCommitted);
  }
}

export async function ping(db: Database): Promise<void> {
  await sql`select 1`.execute(db);
}

/** Makes transactions that give the same `name` take turns. */
export async function lockUntilCommit<DB>(db: Kysely<DB>, name: string): Promise<void> {
  await sql`select pg_advisory_xact_lock(hashtextextended(${`lintel ${name}`}, 0))`.execute(db);
}
