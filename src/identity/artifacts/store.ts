// The statements that every code flow runs, which requests therefore share.
import { type Selectable, sql } from 'kysely';
import type { Tables } from '../../platform/database/index.ts';
import { SharedStatement } from '../../platform/database/shared-statement.ts';

interface Key {
  tenant: string;
  hash: string;
}

interface NewRow extends Key {
  kind: string;
  sealed: string;
  until: Date;
}

const KEY = { tenant: 'uuid', hash: 'bytea' };
const matches = sql`tenant_id = calls.tenant and id_hash = calls.hash`;

export const reading = new SharedStatement<
  Key,
  Pick<Selectable<Tables['artifacts']>, 'sealed_payload' | 'consumed_at' | 'expires_at'>
>(KEY, sql`select call, sealed_payload, consumed_at, expires_at from calls join artifacts on ${matches}`);

/** Fails if the key is taken. */
export const creation = new SharedStatement<NewRow>(
  { ...KEY, kind: 'text', sealed: 'bytea', until: 'timestamptz' },
  ({
    isFree,
  }) => sql`, free as materialized (select * from calls where ${isFree(sql`tenants where id = calls.tenant`)}),
    inserted as (
      insert into artifacts (tenant_id, id_hash, kind, sealed_payload, expires_at)
      select tenant, hash, kind, sealed, until from free)
    select call from free`,
);

export const consumption = new SharedStatement<Key & { now: Date }>(
  { ...KEY, now: 'timestamptz' },
  ({ lock }) => sql`update artifacts set consumed_at = calls.now
    from calls, lateral (select from artifacts
      where ${matches} and consumed_at is null and expires_at > calls.now ${lock}) as locked
    where ${matches}
    returning call`,
);
