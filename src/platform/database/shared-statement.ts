import { AsyncResource } from 'node:async_hooks';
import { type CompiledQuery, type RawBuilder, sql } from 'kysely';
import { isStatementFault } from './failures.ts';
import type { Database } from './index.ts';

const MAX_CALLS = 64;
/** How long calls wait for the statement ahead of them, which may be stuck on a dead connection. */
const PATIENCE_MS = 10;

type Sql = RawBuilder<unknown>;

/** The locks of a statement that changes rows. While it is shared, they pass over what another holds. */
export interface Locks {
  /** Ends a select of the rows to be changed. */
  lock: Sql;
  /** A condition on each row that a new one refers to, given as `table where …`. Its foreign key would wait for it. */
  isFree(row: Sql): Sql;
}

const LOCKS: Record<'shared' | 'alone', Locks> = {
  shared: {
    lock: sql`for no key update skip locked`,
    isFree: (row) => sql`exists (select from ${row} for key share skip locked)`,
  },
  alone: { lock: sql`for no key update`, isFree: () => sql`true` },
};

interface Call<Input, Row> {
  input: Input;
  resolve(row: Row | undefined | 'alone'): void;
  reject(error: unknown): void;
}

interface Line<Input, Row> {
  /** The calls that the next statement will carry, and the way to send it. */
  next?: { calls: Call<Input, Row>[]; send(): void };
  running: number;
}

/**
 * A statement that requests of the same moment share, and with it one round trip and one flush to disk. Each caller is
 * answered as if it had run the statement alone, and only after the commit.
 *
 * The statement follows a `with` that has its inputs as `calls`, and answers with at most one row for each, which
 * includes that input's `call`. One that changes rows takes its `Locks` first, so that nobody waits for another's lock
 * or deadlocks on it. Whoever gets no row then runs the statement alone, and waits.
 */
export class SharedStatement<Input extends object, Row extends object = object> {
  readonly #forms: Record<'shared' | 'alone', Sql>;
  readonly #compiled: Partial<Record<'shared' | 'alone', CompiledQuery>> = {};
  readonly #lines = new WeakMap<Database, Line<Input, Row>>();
  readonly #locks: boolean;

  /** `columns` gives each input's SQL type. With a `statement` that takes locks, it is one that changes rows. */
  constructor(columns: NoInfer<Record<keyof Input, string>>, statement: Sql | ((locks: Locks) => Sql)) {
    const types = Object.entries(columns).map(([name, type]) => `${name} ${type}`);
    // The range is always met. It has the planner expect one row, and so go by the indexes of all but tiny tables.
    const calls = sql.raw(`calls as (select * from jsonb_to_recordset($1) as input (call integer, ${types.join(', ')})
      where call between 0 and ${MAX_CALLS})`);
    const form = (locks: Locks): Sql =>
      sql`with ${calls} ${typeof statement === 'function' ? statement(locks) : statement}`;
    this.#forms = { shared: form(LOCKS.shared), alone: form(LOCKS.alone) };
    this.#locks = typeof statement === 'function';
  }

  async run(db: Database, input: Input): Promise<Row | undefined> {
    const row = db.isTransaction ? 'alone' : await this.#share(db, input);
    return row === 'alone' ? (await this.#execute(db, 'alone', [input])).get(0) : row;
  }

  #share(db: Database, input: Input): Promise<Row | undefined | 'alone'> {
    return new Promise((resolve, reject) => {
      const line = this.#lines.get(db) ?? { running: 0 };
      this.#lines.set(db, line);
      line.next ??= this.#gather(db, line);
      if (line.next.calls.push({ input, resolve, reject }) === MAX_CALLS) line.next.send();
    });
  }

  #gather(db: Database, line: Line<Input, Row>): NonNullable<Line<Input, Row>['next']> {
    const calls: Call<Input, Row>[] = [];
    // In the first caller's context, so that a trace never shows the statement under a request that had no part in it.
    // AsyncResource.bind would add a getter, through which V8 keeps all their requests until a full collection.
    const context = new AsyncResource('SharedStatement');
    const send = (): void => void context.runInAsyncScope(run);
    const run = async (): Promise<void> => {
      if (line.next?.calls !== calls) return;
      line.next = undefined;
      clearTimeout(timer);
      line.running++;
      await this.#runShared(db, calls);
      line.running--;
      if (line.next) setImmediate((line.next as { send(): void }).send);
    };
    const timer = line.running > 0 ? setTimeout(send, PATIENCE_MS) : void setImmediate(send);
    return { calls, send };
  }

  async #runShared(db: Database, calls: Call<Input, Row>[]): Promise<void> {
    try {
      const rows = await this.#execute(
        db,
        'shared',
        calls.map(({ input }) => input),
      );
      for (const [index, { resolve }] of calls.entries())
        resolve(rows.get(index) ?? (this.#locks ? 'alone' : undefined));
    } catch (error) {
      // One input may have spoilt it for all. After an outage nothing is repeated, as the commit may have happened.
      for (const { resolve, reject } of calls) {
        if (isStatementFault(error)) resolve('alone');
        else reject(error);
      }
    }
  }

  async #execute(db: Database, form: 'shared' | 'alone', inputs: Input[]): Promise<Map<number, Row>> {
    this.#compiled[form] ??= this.#forms[form].compile(db);
    const parameters = [JSON.stringify(inputs.map((input, call) => ({ call, ...input })))];
    const { rows } = await db.executeQuery<Row & { call: number }>({ ...this.#compiled[form], parameters });
    return new Map(rows.map(({ call, ...row }) => [call, row as Row]));
  }
}

/** A `bytea` input, which travels in JSON. */
export function asBytea(bytes: Buffer): string {
  return `\\x${bytes.toString('hex')}`;
}
