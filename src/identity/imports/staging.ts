// Users wait in temporary tables, which end with the transaction and so suit PgBouncer.
import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import { type Cell, CopyRows } from '../../platform/database/copy.ts';
import { sealFactor } from '../credentials/factor-store.ts';
import type { Scope } from '../scope.ts';
import { profileDefaults } from '../users/index.ts';
import { columnsOf } from '../users/store.ts';
import type { Adopted } from './adoption.ts';
import type { Place, Remark, UserRecord } from './records.ts';
import { isError, note, quotable } from './remarks.ts';
import type { UpstreamPlan } from './upstreams.ts';

const TEXT = 'text collate "C"';

/** `seq` numbers the records as they were read, and ties a user's rows together. */
const TABLES = {
  import_users: `seq integer, file text, line integer, subject text, id text, has_id boolean, is_supplement boolean,
    email_key text, username_key text, phone_key text, profile text, email_claimed boolean, created_at timestamptz,
    password_hash text, plain_seq integer, is_password_late boolean, password_by_mail boolean,
    -- Null for a user who is to be created; otherwise 'existing' or 'bad'.
    fate text`,
  import_links: 'seq integer, upstream_id text, subject text, email text',
  import_factors: 'seq integer, id uuid, type text, name text, sealed_secret bytea',
  import_holdings: 'seq integer, kind text, name text',
  import_findings: `seq integer, file text, line integer, subject text, severity ${TEXT}, reason ${TEXT}, message ${TEXT}`,
};
type Table = keyof typeof TABLES;

const FLUSH_BYTES = 1 << 20;
const EARLIEST = Date.UTC(1970, 0);
const LATEST = Date.UTC(9999, 0);

function rowsOfEach(): Record<Table, CopyRows> {
  return Object.fromEntries(Object.keys(TABLES).map((table) => [table, new CopyRows()])) as Record<Table, CopyRows>;
}

function cellsOf({ file, row, subject }: Place): Cell[] {
  return [file, row, subject && quotable(subject, 300)];
}

export class Staging {
  readonly #scope: Scope;
  readonly #now: string;
  #filling = rowsOfEach();
  #sending = rowsOfEach();
  #bytes = 0;
  #copying: Promise<void> = Promise.resolve();

  private constructor(scope: Scope) {
    this.#scope = scope;
    this.#now = scope.clock().toISOString();
  }

  static async open(scope: Scope): Promise<Staging> {
    const statements = Object.entries(TABLES).map(
      ([name, columns]) => `create temporary table ${name} (${columns}) on commit drop`,
    );
    await sql.raw(statements.join(';\n')).execute(scope.db);
    return new Staging(scope);
  }

  #add(table: Table, cells: Cell[]): void {
    this.#bytes += this.#filling[table].add(cells);
  }

  addRemarks(seq: number, place: Place, remarks: Remark[]): void {
    for (const { severity, reason, message } of remarks)
      this.#add('import_findings', [seq, ...cellsOf(place), severity, reason, quotable(message, 1000)]);
  }

  #createdAt({ created_at }: UserRecord, remarks: Remark[]): string {
    if (!created_at) return this.#now;
    if (created_at.getTime() >= EARLIEST && created_at.getTime() < LATEST) return created_at.toISOString();
    remarks.push(note('field_left_out', 'created_at: is no date from 1970 on. It is left out.'));
    return this.#now;
  }

  addUser(seq: number, record: UserRecord, adopted: Adopted, upstreams: UpstreamPlan): void {
    const { id = randomUUID(), profile, password, remarks } = adopted;
    const isUsable = !remarks.some(isError);
    // A row that has an error takes no email from a later one, but its supplement must still find it.
    const columns = isUsable ? columnsOf({ ...profileDefaults, ...profile }) : undefined;
    const isSupplement = record.isSupplement === true;
    this.#add('import_users', [
      seq,
      ...cellsOf(record.place),
      id,
      adopted.id !== undefined,
      isSupplement,
      columns?.email_key,
      columns?.username_key,
      columns?.phone_key,
      columns?.profile,
      // Where the source knows that nobody proved the address, whoever signed up there may not be its owner.
      Boolean(profile.email) && profile.email_verified === false,
      this.#createdAt(record, remarks),
      password.stored,
      password.plain === undefined ? null : seq,
      isSupplement,
      record.isPasswordByMail === true,
      isUsable ? null : 'bad',
    ]);
    if (isUsable) this.#addBelongings(seq, id, record, adopted, upstreams);
    this.addRemarks(seq, record.place, remarks);
  }

  #addBelongings(seq: number, userId: string, record: UserRecord, adopted: Adopted, upstreams: UpstreamPlan): void {
    for (const link of adopted.links) {
      const home = upstreams.homeOf(link);
      if (typeof home === 'string') this.#add('import_links', [seq, home, link.subject, link.email]);
      else adopted.remarks.push(home);
    }
    for (const { type, name, secret = null } of adopted.factors) {
      const id = randomUUID();
      this.#add('import_factors', [seq, id, type, name, sealFactor(this.#scope, userId, id, secret)]);
    }
    for (const name of record.roles ?? []) this.#add('import_holdings', [seq, 'role', quotable(name, 300)]);
    for (const name of record.groups ?? []) this.#add('import_holdings', [seq, 'group', quotable(name, 300)]);
  }

  /** Sends what has gathered, if that is much. The database takes it while the next rows are read. */
  async drain(least = FLUSH_BYTES): Promise<void> {
    if (this.#bytes < least) return;
    await this.#copying;
    [this.#filling, this.#sending, this.#bytes] = [this.#sending, this.#filling, 0];
    this.#copying = (async () => {
      for (const [table, rows] of Object.entries(this.#sending))
        await rows.copyInto(this.#scope.db, `pg_temp.${table}`);
    })();
    // Its failure is thrown by whichever call waits for it next.
    this.#copying.catch(() => {});
  }

  async flush(): Promise<void> {
    await this.drain(0);
    await this.#copying;
  }

  /** No statement may be sent, not even a rollback, while a COPY is under way. */
  async settle(): Promise<void> {
    await this.#copying.catch(() => {});
  }
}
