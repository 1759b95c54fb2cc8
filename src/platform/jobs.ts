import { sql } from 'kysely';
import type { Pool, PoolClient } from 'pg';
import { fromKysely, getConstructionPlans, type JobResult, PgBoss } from 'pg-boss';
import { DAY, HOUR, MINUTE } from './clock.ts';
import type { Database } from './database/index.ts';
import { describeError } from './errors.ts';
import type { Logger } from './log.ts';
import type { Backlog } from './metrics.ts';

/**
 * A process vouches for the jobs in its hands every few seconds. If it is killed, or could not report them done, they
 * are tried again after this long, and not only when they expire.
 */
const HEARTBEAT_SECONDS = 15;
const SUPERVISE_SECONDS = 10;

/** A kind of job, and the type of what each carries. Job data is stored as it is, so it holds no secret. */
export interface Queue<Data extends object> {
  name: string;
  retryLimit: number;
  /** The longest wait between two tries. An hour unless given. */
  maxDelaySeconds?: number;
  readonly data?: Data;
}

/** A field of a queue's jobs that is sealed under the master key, in base64. A rotation must know of each. */
export interface SealedField {
  queue: string;
  field: string;
  context: string[];
}

export interface Attempt {
  isLast: boolean;
}

/** A first start that was killed may not have got as far as creating the queue. */
export async function hasJobs(db: Database): Promise<boolean> {
  return (await sql`select 1 where to_regclass('pgboss.job') is not null`.execute(db)).rows.length > 0;
}

export async function countBacklogs(db: Database, queues: readonly Queue<object>[]): Promise<Backlog[]> {
  // Lintel blocks no job on another. Saying so lets this use the index of waiting jobs, and pass over finished ones.
  const { rows } = await sql<Backlog>`
    select queue, count(id)::int as waiting,
      greatest(extract(epoch from now() - min(start_after)), 0)::float as "overdueSeconds"
    from unnest(${queues.map(({ name }) => name)}::text[]) as queue
    left join pgboss.job on name = queue and state < 'active' and not blocked
    group by queue`.execute(db);
  return rows;
}

async function createQueues(boss: PgBoss, queues: readonly Queue<object>[]): Promise<void> {
  for (const { name, retryLimit, maxDelaySeconds = HOUR } of queues) {
    await boss.createQueue(name, {
      retryLimit,
      retryDelay: 1,
      retryBackoff: true,
      retryDelayMax: maxDelaySeconds,
      expireInSeconds: 5 * MINUTE,
      deleteAfterSeconds: DAY,
    });
  }
}

/** pg-boss wraps its changes in transactions of its own, whose commit would end the caller's. */
function unwrapped(script: string): string {
  const inner = /^\s*BEGIN;(.*)COMMIT;\s*$/s.exec(script)?.[1] ?? script;
  if (/\bcommit\s*;/i.test(inner)) throw new Error('pg-boss would commit half-way');
  return inner;
}

export interface InstalledQueues {
  add(queue: Queue<object>, jobs: { data: object | null; start_after: string }[]): Promise<unknown>;
  stop(): Promise<void>;
}

/** Builds the queues within the transaction that `client` has open, to be filled there. No job is run. */
export async function installQueues(client: PoolClient, queues: readonly Queue<object>[]): Promise<InstalledQueues> {
  const db = { executeSql: (text: string, values?: unknown[]) => client.query(unwrapped(text), values) };
  await db.executeSql(getConstructionPlans());
  const boss = new PgBoss({ db, registerInstance: false, migrate: false, supervise: false, schedule: false });
  // A statement that fails also fails the transaction, and so is noticed there.
  boss.on('error', () => {});
  await boss.start();
  await createQueues(boss, queues);
  const { rows } = await client.query<{ now: Date }>('select now()');
  // pg-boss drops a job two weeks after it fell due, so one that is overdue falls due now.
  const due = (time: Date): Date | undefined => (rows[0] && time > rows[0].now ? time : undefined);
  return {
    add: ({ name }, jobs) =>
      boss.insert(
        name,
        jobs.map(({ data, start_after }) => ({ data: data ?? undefined, startAfter: due(new Date(start_after)) })),
      ),
    stop: () => boss.stop({ graceful: false }),
  };
}

/** Background work, kept in PostgreSQL and shared among all processes. */
export class Jobs {
  readonly #boss: PgBoss;
  readonly #log: Logger;
  readonly #workers = new Map<string, string>();

  constructor(pool: Pool, log: Logger) {
    this.#log = log;
    this.#boss = new PgBoss({
      db: { executeSql: (text, values) => pool.query(text, values) },
      registerInstance: false,
      superviseIntervalSeconds: SUPERVISE_SECONDS,
      monitorIntervalSeconds: SUPERVISE_SECONDS,
    });
    this.#boss.on('error', (error) => log.warn({ cause: error.message }, 'the job queue met an error'));
  }

  async start(queues: readonly Queue<object>[]): Promise<void> {
    await this.#boss.start();
    await createQueues(this.#boss, queues);
  }

  /** Given a transaction, the jobs exist only if it commits. */
  async enqueue<Data extends object>(db: Database, queue: Queue<Data>, items: Data[]): Promise<void> {
    for (let start = 0; start < items.length; start += 1000) {
      const jobs = items.slice(start, start + 1000).map((data) => ({ data, heartbeatSeconds: HEARTBEAT_SECONDS }));
      await this.#boss.insert(queue.name, jobs, { db: fromKysely(db) });
    }
  }

  /** Looks for work now instead of at the next poll. */
  wake(queue: Queue<object>): void {
    const worker = this.#workers.get(queue.name);
    if (worker) this.#boss.notifyWorker(worker);
  }

  /** A job whose handler throws is tried again, with growing delays. */
  async work<Data extends object>(
    queue: Queue<Data>,
    handle: (data: Data, attempt: Attempt) => Promise<void>,
  ): Promise<void> {
    const options = { batchSize: 20, burstWhenBatchFull: true, includeMetadata: true, perJobResults: true } as const;
    const worker = await this.#boss.work<Data, unknown, typeof options>(queue.name, options, (jobs) =>
      Promise.all(
        jobs.map(async ({ id, data, retryCount, retryLimit }): Promise<JobResult> => {
          try {
            await handle(data, { isLast: retryCount >= retryLimit });
            return { id, status: 'completed' };
          } catch (error) {
            this.#log.warn({ job: queue.name, retryCount, cause: describeError(error) }, 'a job failed');
            return { id, status: 'failed' };
          }
        }),
      ),
    );
    this.#workers.set(queue.name, worker);
  }

  schedule(queue: Queue<object>, cron: string): Promise<void> {
    return this.#boss.schedule(queue.name, cron);
  }

  stop(): Promise<void> {
    return this.#boss.stop({ timeout: 10_000 });
  }
}
