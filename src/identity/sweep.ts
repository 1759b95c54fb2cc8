import { type RawBuilder, sql } from 'kysely';
import { addSeconds, DAY, dayOf, HOUR } from '../platform/clock.ts';
import type { Tables } from '../platform/database/index.ts';
import type { Platform } from '../platform/index.ts';
import type { Settings } from '../platform/settings.ts';
import { pruneAuditLogs } from './audit/retention.ts';
import { boundsOf } from './refusals/bounds.ts';

const BATCH = 5000;

/** A table, and a query that locks its expired rows and gives their `ctid`. */
type Expiry = [keyof Tables, RawBuilder<unknown>];

function where(name: keyof Tables, condition: RawBuilder<unknown>): Expiry {
  return [name, sql`select ctid from ${sql.table(name)} where ${condition} for update skip locked`];
}

/** For a table with an index on `column`. Without the order, stale statistics can have the whole table read. */
function before(name: keyof Tables, time: Date, column = 'expires_at'): Expiry {
  return where(name, sql`${sql.ref(column)} < ${time} order by ${sql.ref(column)}`);
}

/** Probes an index once for each tenant, whose `retention` the condition may use, rather than read every row. */
function inEachTenant(name: keyof Tables, condition: RawBuilder<unknown>): Expiry {
  const [, rows] = where(name, sql`tenant_id = owner.id and ${condition}`);
  const owners = sql`select id, (settings->>'audit_retention_days')::int as retention from tenants`;
  return [name, sql`select own.ctid from (${owners}) as owner, lateral (${rows}) as own`];
}

/** Rows stay a little past their expiry, so that a refusal can still say what became of them. */
function expired(now: Date, settings: Settings): Expiry[] {
  const isPastRetention = sql`day < to_char(${dayOf(now)}::date - retention, 'YYYY-MM-DD')`;
  return [
    before('artifacts', addSeconds(now, -HOUR)),
    where('registration_tokens', sql`expires_at < ${now}`),
    before('trusted_devices', now),
    before('invitations', addSeconds(now, -30 * DAY)),
    before('api_keys', addSeconds(now, -30 * DAY)),
    before('webhook_deliveries', addSeconds(now, -30 * DAY), 'created_at'),
    before('guess_counts', now),
    before('sessions', addSeconds(now, -DAY)),
    before('grants', addSeconds(now, -DAY)),
    where('signing_keys', sql`retires_at + keep_seconds * interval '1 second' < ${now}`),
    where('overflow_refusals', sql`slot >= ${boundsOf(settings).overflow}`),
    inEachTenant('overflow_refusals', sql`at < ${now}::timestamptz - retention * interval '24 hours'`),
    inEachTenant('token_counts', isPastRetention),
    inEachTenant('refusal_counts', isPastRetention),
    inEachTenant('sign_in_counts', isPastRetention),
  ];
}

/** Anyone can make such clients, so those that no user or admin has taken up must not fill the quota for good. */
async function sweepUnusedClients({ db, clock }: Platform): Promise<void> {
  await sql`
    with gone as (
      delete from clients
      where registered_by in ('open', 'document') and updated_at < ${addSeconds(clock(), -7 * DAY)}
        and not (settings->'suspended')::boolean and settings->'apis' = '{}'
        and not settings->'grant_types' ? 'client_credentials'
        and not exists (select from apis where tenant_id = clients.tenant_id
          and apis.settings->'introspection_clients' ? clients.id)
        and not exists (select from role_assignments where tenant_id = clients.tenant_id and client_id = clients.id)
        and not exists (select from consents where tenant_id = clients.tenant_id and client_id = clients.id)
      returning tenant_id)
    update tenants set revision = revision + 1 where id in (select tenant_id from gone)
  `.execute(db);
}

/** Deletes what has expired, in every tenant, in batches that hold no lock for long. */
export async function sweep(platform: Platform): Promise<void> {
  const { db, clock, settings } = platform;
  await sweepUnusedClients(platform);
  for (const [name, rows] of expired(clock(), settings)) {
    const batch = sql`delete from ${sql.table(name)} where ctid = any(array(${rows} limit ${BATCH}))`;
    let deleted: bigint | undefined;
    do {
      deleted = (await batch.execute(db)).numAffectedRows;
    } while (deleted === BigInt(BATCH));
  }
  await pruneAuditLogs(platform);
}
