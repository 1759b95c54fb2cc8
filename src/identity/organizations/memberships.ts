import { found, invalid, Refusal } from '../../platform/errors.ts';
import { transact } from '../../platform/index.ts';
import { audit } from '../audit/index.ts';
import { canSend, languageFor, send } from '../messages/index.ts';
import type { Page, PageQuery } from '../paging.ts';
import { assignRole, listAssignments } from '../roles/index.ts';
import type { Scope } from '../scope.ts';
import { getUser, lockUser, type User } from '../users/index.ts';
import type { Membership, MembershipStatus, NewMembership } from './schema.ts';
import {
  insertMembership,
  type Losses,
  removeMemberships,
  saveMembership,
  selectLine,
  selectMemberships,
  selectOrganization,
} from './store.ts';

export async function listMembers(scope: Scope, organization_id: string, page: PageQuery): Promise<Page<Membership>> {
  found(await selectOrganization(scope, organization_id), 'organization');
  return selectMemberships(scope, { organization_id }, page);
}

export async function listMemberships(scope: Scope, userId: string, page: PageQuery): Promise<Page<Membership>> {
  return selectMemberships(scope, { user_id: (await getUser(scope, userId)).id }, page);
}

async function findMembership(scope: Scope, organization_id: string, user_id: string): Promise<Membership | undefined> {
  return (await selectMemberships(scope, { organization_id, user_id }, { limit: 1 })).items[0];
}

export async function getMembership(scope: Scope, organization: string, userId: string): Promise<Membership> {
  return found(await findMembership(scope, organization, userId), 'membership');
}

async function mailInvitation(scope: Scope, user: User, name: string): Promise<void> {
  if (!user.email || user.email_claimed || !canSend(scope, 'email')) return;
  const [to, link] = [{ channel: 'email', address: user.email } as const, `${scope.tenant.issuer}/account`];
  await send(scope, {
    to,
    link,
    kind: 'membership',
    values: { name },
    userId: user.id,
    language: languageFor(scope, user.locale),
  });
}

export function addMember(
  outer: Scope,
  organization: string,
  { user_id, status, roles }: NewMembership,
): Promise<Membership> {
  return transact(outer, async (scope) => {
    const { name } = found(await selectOrganization(scope, organization), 'organization');
    const user = await lockUser(scope, user_id);
    if (!user) throw invalid('user_id: the tenant has no such user.');
    await insertMembership(scope, organization, user_id, status);
    await audit(scope, 'membership.created', { userId: user_id, details: { organization, status } });
    const held = (await listAssignments(scope, { user_id }))
      .filter((one) => one.organization === organization)
      .map(({ role }) => role);
    for (const role of new Set(roles))
      if (!held.includes(role)) await assignRole(scope, { user_id }, { role, organization });
    if (status === 'invited') await mailInvitation(scope, user, name);
    return getMembership(scope, organization, user_id);
  });
}

function changeMembership<T>(
  outer: Scope,
  organization: string,
  userId: string,
  work: (scope: Scope, membership: Membership) => Promise<T>,
): Promise<T> {
  return transact(outer, async (scope) => {
    await lockUser(scope, userId);
    return work(scope, await getMembership(scope, organization, userId));
  });
}

export function setMembershipStatus(
  outer: Scope,
  organization: string,
  userId: string,
  status?: MembershipStatus,
): Promise<Membership> {
  return changeMembership(outer, organization, userId, async (scope, membership) => {
    if (!status || status === membership.status) return membership;
    await saveMembership(scope, membership, status);
    await audit(scope, 'membership.updated', { userId, details: { organization, status } });
    if (status === 'invited') await mailInvitation(scope, await getUser(scope, userId), membership.organization_name);
    return getMembership(scope, organization, userId);
  });
}

export async function auditLosses(scope: Scope, { roles, keys = [], memberships = [] }: Losses): Promise<void> {
  const note = (type: string, userId: string | null, details: object): Promise<void> =>
    audit(scope, type, { userId: userId ?? undefined, details });
  for (const { user_id, role, organization_id } of roles)
    await note('role.unassigned', user_id, { role, organization: organization_id });
  for (const { user_id, id, api } of keys) await note('api_key.deleted', user_id, { id, api });
  for (const { user_id, organization_id } of memberships)
    await note('membership.deleted', user_id, { organization: organization_id });
}

/** Whoever leaves a company leaves its projects. An invitation that was never taken up ends alone. */
export function endMembership(outer: Scope, organization: string, userId: string): Promise<void> {
  return changeMembership(outer, organization, userId, async (scope, { status }) => {
    const ended =
      status === 'invited' ? [organization] : (await selectLine(scope, organization, 'below')).map(({ id }) => id);
    await auditLosses(scope, await removeMemberships(scope, userId, ended));
  });
}

/** A person's own answer. It cannot undo a suspension, as leaving would if they are a member further up. */
export function answerMembership(outer: Scope, organization: string, userId: string, stays: boolean): Promise<void> {
  return changeMembership(outer, organization, userId, async (scope, { status }) => {
    const affected = stays ? [organization] : (await selectLine(scope, organization, 'below')).map(({ id }) => id);
    const own = (await selectMemberships(scope, { user_id: userId }, { limit: 10_000 })).items;
    if (
      own.some(
        (one) =>
          one.status === 'suspended' && (status === 'invited' ? [organization] : affected).includes(one.organization),
      )
    ) {
      throw new Refusal('organization_denied', {
        wording: { key: 'organization.suspended' },
        cause: 'the membership is suspended',
        userId,
      });
    }
    await (stays
      ? setMembershipStatus(scope, organization, userId, 'active')
      : endMembership(scope, organization, userId));
  });
}
