import { type RawBuilder, sql } from 'kysely';
import type { FactorType } from '../fields.ts';
import type { Scope } from '../scope.ts';

const BATCH = 500;

export interface UserRow {
  id: string;
  profile: Record<string, unknown>;
  created_at: Date;
  password_hash: string | null;
  password_by_mail: boolean;
  /** `sealed` is in base64, and only a TOTP factor's is read. */
  factors: { id: string; type: FactorType; name: string | null; sealed: string | null }[];
  links: { upstream: string; subject: string; email?: string }[];
  /** Their own, throughout the tenant. */
  roles: string[];
  groups: string[];
  has_recovery_codes: boolean;
  is_member: boolean;
}

/**
 * A cursor is planned once. A query for each batch would sort all the rest every time, while the statistics are
 * behind, as they are after an import.
 */
async function* batchesOf<Row>({ db }: Scope, query: RawBuilder<unknown>): AsyncGenerator<Row[]> {
  await sql`declare exported no scroll cursor for ${query}`.execute(db);
  for (;;) {
    const { rows } = await sql<Row>`fetch ${sql.lit(BATCH)} from exported`.execute(db);
    if (rows.length === 0) break;
    yield rows;
  }
  await sql`close exported`.execute(db);
}

/** Inside a transaction. The lists have no order, which could draw the planner to an index that is not by user. */
export function readUsers(scope: Scope): AsyncGenerator<UserRow[]> {
  const theirs = sql`own.tenant_id = users.tenant_id and own.user_id = users.id`;
  const query = sql`
    select id, profile, created_at, password_hash, password_by_mail,
      to_json(array(
        select json_build_object('id', id, 'type', type, 'name', name,
          'sealed', case type when 'totp' then encode(sealed_secret, 'base64') end)
        from factors as own where ${theirs})) as factors,
      to_json(array(
        select json_strip_nulls(json_build_object('upstream', upstream_id, 'subject', subject, 'email', email))
        from identities as own where ${theirs})) as links,
      array(select role from role_assignments as own where ${theirs} and organization_id is null) as roles,
      array(select group_name from group_members as own where ${theirs}) as groups,
      (select count(*) from recovery_codes as own where ${theirs}) > 0 as has_recovery_codes,
      (select count(*) from memberships as own where ${theirs}) > 0 as is_member
    from users where tenant_id = ${scope.tenant.id} order by id`;
  return batchesOf(scope, query);
}

/** Inside a transaction. */
export function readGroups(scope: Scope): AsyncGenerator<{ name: string; roles: string[] }[]> {
  const query = sql`
    select name, array(
      select role from role_assignments
      where tenant_id = groups.tenant_id and group_name = groups.name and organization_id is null) as roles
    from groups where tenant_id = ${scope.tenant.id} order by name`;
  return batchesOf(scope, query);
}

/** Those that somebody is linked to. Their secrets are in another column. */
export async function selectLinkedUpstreams({
  db,
  tenant,
}: Scope): Promise<{ id: string; settings: { type: string } }[]> {
  const { rows } = await sql<{ id: string; settings: { type: string } }>`
    select id, settings from upstreams
    where tenant_id = ${tenant.id}
      and exists (select from identities where tenant_id = ${tenant.id} and upstream_id = upstreams.id)
    order by id`.execute(db);
  return rows;
}
