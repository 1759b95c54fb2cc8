import type { InsertQueryBuilder, InsertResult } from 'kysely';
import { addSeconds } from '../../platform/clock.ts';
import type { Tables } from '../../platform/database/index.ts';
import { asBytea } from '../../platform/database/shared-statement.ts';
import type { Scope } from '../scope.ts';
import { consumption, creation, reading } from './store.ts';

export interface Artifact<T> {
  payload: T;
  consumedAt: Date | null;
  expiresAt: Date;
}

/** One kind of expiring record. The database sees a hash of each id, and the payload sealed. */
export class Artifacts<T> {
  readonly #kind: string;

  constructor(kind: string) {
    this.#kind = kind;
  }

  #key({ tenant }: Scope, id: string): { tenant_id: string; id_hash: Buffer } {
    return { tenant_id: tenant.id, id_hash: tenant.vault.hash('artifact', this.#kind, id) };
  }

  #seal({ tenant }: Scope, idHash: Buffer, payload: T): Buffer {
    return tenant.vault.seal(['artifact', idHash.toString('hex')], payload);
  }

  #insert(scope: Scope, id: string, payload: T, ttl: number): InsertQueryBuilder<Tables, 'artifacts', InsertResult> {
    const key = this.#key(scope, id);
    return scope.db.insertInto('artifacts').values({
      ...key,
      kind: this.#kind,
      sealed_payload: this.#seal(scope, key.id_hash, payload),
      expires_at: addSeconds(scope.clock(), ttl),
    });
  }

  /** For an id that was made up just now, and so cannot be taken. */
  async create(scope: Scope, id: string, payload: T, ttl: number): Promise<void> {
    const { tenant_id, id_hash } = this.#key(scope, id);
    const sealed = asBytea(this.#seal(scope, id_hash, payload));
    const until = addSeconds(scope.clock(), ttl);
    await creation.run(scope.db, { tenant: tenant_id, hash: asBytea(id_hash), kind: this.#kind, sealed, until });
  }

  /** Creates or replaces. What was consumed stays consumed. */
  async save(scope: Scope, id: string, payload: T, ttl: number): Promise<void> {
    await this.#insert(scope, id, payload, ttl)
      .onConflict((conflict) =>
        conflict.columns(['tenant_id', 'id_hash']).doUpdateSet(({ ref }) => ({
          sealed_payload: ref('excluded.sealed_payload'),
          expires_at: ref('excluded.expires_at'),
        })),
      )
      .execute();
  }

  /** Creates, and says whether this call was the one that did. */
  async claim(scope: Scope, id: string, payload: T, ttl: number): Promise<boolean> {
    const result = await this.#insert(scope, id, payload, ttl)
      .onConflict((conflict) => conflict.doNothing())
      .executeTakeFirst();
    return result.numInsertedOrUpdatedRows === 1n;
  }

  /** Replaces the payload of a live artifact, and leaves its expiry as it is. */
  async amend(scope: Scope, id: string, payload: T): Promise<void> {
    const key = this.#key(scope, id);
    await scope.db
      .updateTable('artifacts')
      .set({ sealed_payload: this.#seal(scope, key.id_hash, payload) })
      .where((eb) => eb.and(key))
      .where('consumed_at', 'is', null)
      .where('expires_at', '>', scope.clock())
      .execute();
  }

  /** Says whether this call was the one that used the artifact up. */
  async consume(scope: Scope, id: string): Promise<boolean> {
    const { tenant_id, id_hash } = this.#key(scope, id);
    const input = { tenant: tenant_id, hash: asBytea(id_hash), now: scope.clock() };
    return (await consumption.run(scope.db, input)) !== undefined;
  }

  /** Also finds one that is consumed, or expired and not yet swept, so that a refusal can say which. */
  async inspect(scope: Scope, id: string): Promise<Artifact<T> | undefined> {
    const key = this.#key(scope, id);
    const row = await reading.run(scope.db, { tenant: key.tenant_id, hash: asBytea(key.id_hash) });
    if (!row) return undefined;
    const payload = scope.tenant.vault.open<T>(['artifact', key.id_hash.toString('hex')], row.sealed_payload);
    return { payload, consumedAt: row.consumed_at, expiresAt: row.expires_at };
  }

  async find(scope: Scope, id: string): Promise<T | undefined> {
    const artifact = await this.inspect(scope, id);
    return artifact && !artifact.consumedAt && artifact.expiresAt > scope.clock() ? artifact.payload : undefined;
  }
}
