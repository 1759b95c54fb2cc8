import assert from 'node:assert/strict';
import { query } from './database.js';
import { eventually } from './servers.js';
import { ok } from './tenant.js';

export const verification = async (tenant) => ok(await tenant.admin('GET', '/audit/verification'));

/** Waits for the background to chain everything, since a verification would do that itself. */
export async function assertChainedUnaided(databaseUrl, tenant) {
  const pending = 'select id from audit_events where chain_position is null';
  await eventually(async () => assert.deepEqual(await query(databaseUrl, pending), []));
  assert.deepEqual((await verification(tenant)).faults, []);
}

/** A tenant, with direct access to its log. In `sql`, `$1` is the tenant's id. */
export async function auditedTenant(lintel, given) {
  // The quickest key to generate.
  const tenant = await lintel.tenant({ signing_alg: 'EdDSA', ...given });
  const [{ id }] = await lintel.sql('select id from tenants where slug = $1', [tenant.slug]);
  const sql = (text, ...values) => lintel.sql(text, [id, ...values]);
  /** Adds `count` pending entries, with these columns. */
  function add(count, columns) {
    const row = { at: new Date(Date.now()), type: 'test.added', details: {}, ...columns };
    const names = Object.keys(row).join();
    return sql(
      `insert into audit_events (tenant_id, ${names})
       select $1, ${names} from jsonb_populate_record(null::audit_events, $2), generate_series(1, $3) returning id`,
      row,
      count,
    );
  }
  return Object.assign(tenant, { id, sql, add });
}

const UNDO_LARGE_INSTALLS = `
  drop table sign_in_counts;
  drop index invitations_by_user, api_keys_by_organization, overflow_refusals_by_time, webhook_deliveries_undelivered`;

export const UNDO_REFUSALS = `
  ${UNDO_LARGE_INSTALLS};
  drop table refusal_counts, refusal_allowance, overflow_refusals;
  drop sequence overflow_refusal_turns`;

/** Takes away what the chain's migration adds, and those after it. */
export const UNDO_AUDIT_CHAIN = `
  ${UNDO_REFUSALS};
  drop table audit_chains;
  alter table audit_events drop chain_position, drop chain_mac;
  drop index audit_events_by_type, audit_events_by_actor, audit_events_by_address, audit_events_by_client,
    audit_events_by_code`;
