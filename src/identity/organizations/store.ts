import { type RawBuilder, type Selectable, sql } from 'kysely';
import type { Tables } from '../../platform/database/index.ts';
import { chosenId } from '../fields.ts';
import { type Page, type PageQuery, paginate, userNamesOf } from '../paging.ts';
import type { Scope } from '../scope.ts';
import type { Membership, MembershipStatus, Organization, OrganizationQuery, Standing } from './schema.ts';

function organizationOf({ parent_id, metadata, ...row }: Selectable<Tables['organizations']>): Organization {
  return { ...row, parent: parent_id, metadata: metadata as Organization['metadata'] };
}

function columnsOf({ name, parent, metadata, updated_at }: Organization): {
  name: string;
  parent_id: string | null;
  metadata: string;
  updated_at: Date;
} {
  return { name, parent_id: parent, metadata: JSON.stringify(metadata), updated_at };
}

export async function insertOrganization({ db, tenant }: Scope, organization: Organization): Promise<void> {
  const { id, created_at } = organization;
  await db
    .insertInto('organizations')
    .values({ tenant_id: tenant.id, id, created_at, ...columnsOf(organization) })
    .execute();
}

export async function saveOrganization({ db, tenant }: Scope, organization: Organization): Promise<void> {
  await db
    .updateTable('organizations')
    .set(columnsOf(organization))
    .where((eb) => eb.and({ tenant_id: tenant.id, id: organization.id }))
    .execute();
}

export async function selectOrganization({ db, tenant }: Scope, id: string): Promise<Organization | undefined> {
  const row = await db
    .selectFrom('organizations')
    .selectAll()
    .where((eb) => eb.and({ tenant_id: tenant.id, id }))
    .executeTakeFirst();
  return row && organizationOf(row);
}

export function selectOrganizations(
  { db, tenant }: Scope,
  { parent, ...page }: OrganizationQuery,
): Promise<Page<Organization>> {
  const rows = db
    .selectFrom('organizations')
    .selectAll()
    .where((eb) => eb.and({ tenant_id: tenant.id, parent_id: parent }));
  return paginate(rows, { by: 'id', searches: [sql`name`] }, page, organizationOf);
}

/** Invitations to it go too, so that a later organization with the same id inherits nobody. */
export async function removeOrganization({ db, tenant }: Scope, id: string): Promise<void> {
  await db
    .deleteFrom('invitations')
    .where('tenant_id', '=', tenant.id)
    .where('accepted_at', 'is', null)
    .where(sql<boolean>`terms->>'organization' = ${id}`)
    .execute();
  await db
    .deleteFrom('organizations')
    .where((eb) => eb.and({ tenant_id: tenant.id, id }))
    .execute();
}

/** Defines `line`: the organization at depth 0, and all those above it or below it. */
function withLine({ tenant }: Scope, id: string, way: 'above' | 'below'): RawBuilder<unknown> {
  const link = way === 'above' ? sql`next.id = line.parent_id` : sql`next.parent_id = line.id`;
  // `offset 0` keeps each step a probe of an index. As a join, it may be planned as a scan of all organizations.
  return sql`with recursive line as (
    select id, parent_id, name, 0 as depth from organizations where tenant_id = ${tenant.id} and id = ${id}
    union all select next.id, next.parent_id, next.name, depth + 1 from line, lateral (
      select id, parent_id, name from organizations as next where tenant_id = ${tenant.id} and ${link} offset 0) as next)`;
}

export async function selectLine(
  scope: Scope,
  id: string,
  way: 'above' | 'below',
): Promise<{ id: string; depth: number }[]> {
  return (
    await sql<{ id: string; depth: number }>`${withLine(scope, id, way)} select id, depth from line`.execute(scope.db)
  ).rows;
}

/** A suspension anywhere above shuts a member out. A client has no memberships, and is in wherever it has a role. */
export async function selectStanding(
  scope: Scope,
  holder: { user_id: string } | { client_id: string },
  id: string,
): Promise<Standing> {
  if (!chosenId.safeParse(id).success) return { id: '(malformed)', name: undefined, status: 'outside', roles: [] };
  const { user_id = null, client_id = null } = holder as { user_id?: string; client_id?: string };
  const tenantId = scope.tenant.id;
  const { rows } = await sql<{ name: string; statuses: MembershipStatus[]; roles: string[] }>`
    ${withLine(scope, id, 'above')},
    own as (select id, status from memberships join line on id = organization_id where tenant_id = ${tenantId} and user_id = ${user_id}),
    given as (
      select role, organization_id from role_assignments where tenant_id = ${tenantId} and user_id = ${user_id}
      union all select role, organization_id from role_assignments where tenant_id = ${tenantId} and client_id = ${client_id}
      union all select role, organization_id from group_members as member join role_assignments using (tenant_id, group_name)
      where tenant_id = ${tenantId} and member.user_id = ${user_id})
    select name, array(select status from own) as statuses, array(
      select distinct role from given join line on id = organization_id
      where id not in (select id from own where status = 'invited') order by 1) as roles
    from line where depth = 0
  `.execute(scope.db);
  const { name, statuses = [], roles = [] } = rows[0] ?? {};
  if (client_id && roles.length > 0) statuses.push('active');
  const status = (['suspended', 'active', 'invited'] as const).find((one) => statuses.includes(one)) ?? 'outside';
  return { id, name, status, roles };
}

export interface Choice {
  id: string;
  name: string;
  parent: string | null;
  invited: boolean;
}

/** Where a user can act: the organizations that they are in or invited to, and those below the former. */
export async function selectChoices({ db, tenant }: Scope, userId: string, limit: number): Promise<Choice[]> {
  const { rows } = await sql<Choice>`
    with recursive own as (select organization_id as id, status from memberships where tenant_id = ${tenant.id} and user_id = ${userId}),
    reach as (
      select id, status from own
      union select next.id, status from reach join organizations as next on tenant_id = ${tenant.id} and parent_id = reach.id where status <> 'invited')
    select one.id, one.name, parent.name as parent, bool_or(status = 'invited') as invited
    from reach join organizations as one on one.tenant_id = ${tenant.id} and one.id = reach.id
    left join organizations as parent on parent.tenant_id = ${tenant.id} and parent.id = one.parent_id
    group by one.id, one.name, one.parent_id, parent.name
    having not bool_or(status = 'suspended')
    order by one.id not in (select id from own), coalesce(parent.name, one.name), one.parent_id nulls first, one.name
    limit ${limit}
  `.execute(db);
  return rows;
}

export async function insertMembership(
  { db, tenant, clock }: Scope,
  organization_id: string,
  user_id: string,
  status: MembershipStatus,
): Promise<void> {
  await db
    .insertInto('memberships')
    .values({ tenant_id: tenant.id, organization_id, user_id, status, created_at: clock(), updated_at: clock() })
    .execute();
}

export async function saveMembership(
  { db, tenant, clock }: Scope,
  { organization, user_id }: Membership,
  status: MembershipStatus,
): Promise<void> {
  await db
    .updateTable('memberships')
    .set({ status, updated_at: clock() })
    .where((eb) => eb.and({ tenant_id: tenant.id, organization_id: organization, user_id }))
    .execute();
}

/** An organization's, a user's, or the one of both. */
export function selectMemberships(
  { db, tenant, caller }: Scope,
  match: { organization_id?: string; user_id?: string },
  page: PageQuery,
): Promise<Page<Membership>> {
  const name = sql<string>`(select name from organizations where tenant_id = memberships.tenant_id and id = organization_id)`;
  const rows = db
    .selectFrom('memberships')
    .selectAll()
    .select(name.as('organization_name'))
    .where((eb) => eb.and({ tenant_id: tenant.id, ...match }));
  const isOfUser = match.user_id !== undefined;
  const searches = [isOfUser ? name : userNamesOf(caller, 'memberships')];
  return paginate(rows, { by: isOfUser ? 'organization_id' : 'user_id', searches }, page, (row) => ({
    ...row,
    organization: row.organization_id,
  }));
}

export interface Losses {
  roles: { user_id: string | null; role: string; organization_id: string | null }[];
  keys?: { user_id: string | null; id: string; api: string }[];
  memberships?: { user_id: string; organization_id: string }[];
}

/** The user's memberships, roles and API keys in these organizations. */
export async function removeMemberships(
  { db, tenant }: Scope,
  user_id: string,
  organizationIds: string[],
): Promise<Losses> {
  const there = sql<boolean>`tenant_id = ${tenant.id} and user_id = ${user_id} and organization_id = any(${organizationIds})`;
  return {
    roles: await db
      .deleteFrom('role_assignments')
      .where(there)
      .returning(['user_id', 'role', 'organization_id'])
      .execute(),
    keys: await db.deleteFrom('api_keys').where(there).returning(['user_id', 'id', 'api']).execute(),
    memberships: await db.deleteFrom('memberships').where(there).returning(['user_id', 'organization_id']).execute(),
  };
}

/** After a move: the roles, there and below, of users who were in only by way of the former parent. */
export async function removeStrandedRoles(scope: Scope, id: string): Promise<Losses> {
  const tenantId = scope.tenant.id;
  const { rows } = await sql<Losses['roles'][number]>`
    ${withLine(scope, id, 'below')},
    reach as (
      select id, id as through from line
      union all select reach.id, parent_id from reach join organizations as one on tenant_id = ${tenantId} and one.id = through)
    delete from role_assignments as given
    where tenant_id = ${tenantId} and user_id is not null and organization_id in (select id from line) and not exists (
      select from reach join memberships on tenant_id = ${tenantId} and organization_id = through
      where reach.id = given.organization_id and user_id = given.user_id)
    returning user_id, role, organization_id
  `.execute(scope.db);
  return { roles: rows };
}
