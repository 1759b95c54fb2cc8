import { Refusal } from '../../platform/errors.ts';
import { transact } from '../../platform/index.ts';
import { contactOf, deleteFactor, holdersOf, offers, usableFactors } from '../credentials/index.ts';
import type { FactorType } from '../fields.ts';
import type { Scope } from '../scope.ts';
import { listIdentities, unlink, upstreamsOf } from '../upstreams/index.ts';
import { getUser, lockUnchanged, reviseUser, type User } from '../users/index.ts';
import { routingFault } from './mailbox.ts';

async function firstFactorsOf(scope: Scope, user: User): Promise<string[]> {
  const [email, phone] = [contactOf(user, 'email'), contactOf(user, 'sms')];
  const offered = (await upstreamsOf(scope)).map(({ id }) => id);
  const has = {
    pwd: offers(scope, 'password') && user.has_password && Boolean(user.email ?? user.username),
    fed: (await listIdentities(scope, user.id)).some(({ upstream_id }) => offered.includes(upstream_id)),
    email: offers(scope, 'email') && user.email_verified && !(await routingFault(scope, email)),
    sms: offers(scope, 'sms') && user.phone_number_verified && (await holdersOf(scope, phone)).length === 1,
  };
  return Object.entries(has).flatMap(([method, isThere]) => (isThere ? method : []));
}

/** Whether the user could sign in on the pages from start to end, without spending a recovery code. */
async function hasWayIn(scope: Scope, user: User): Promise<boolean> {
  if (offers(scope, 'passkey') && user.factorTypes.includes('passkey')) return true;
  const firsts = await firstFactorsOf(scope, user);
  return firsts.some((first) => !user.mfa_enrolled || usableFactors(scope, { user, amr: [first] }).length > 0);
}

/** Someone who signs in by mail or text alone cannot have that same channel as their only second factor. */
export async function refuseLockOut(scope: Scope, user: User, type: FactorType): Promise<void> {
  if (type !== 'email' && type !== 'sms') return;
  const after = {
    ...user,
    mfa_enrolled: true,
    factorTypes: [...user.factorTypes, type],
    phone_number: user.phone_number ?? 'to come',
  };
  if (await hasWayIn(scope, after)) return;
  throw new Refusal('last_way_in', {
    wording: { key: 'factor.locks_out' },
    cause: `${type} would be the user's first factor and their second`,
    userId: user.id,
  });
}

/** Makes a change of the user's own, and undoes it if it locks them out. Under their lock, so two cannot do so together. */
function keepingWayIn<T>(outer: Scope, user: User, change: (scope: Scope) => Promise<T>): Promise<T> {
  return transact(outer, async (scope) => {
    await lockUnchanged(scope, user);
    const result = await change(scope);
    if (await hasWayIn(scope, await getUser(scope, user.id))) return result;
    throw new Refusal('last_way_in', { cause: 'the change would leave the user no way to sign in', userId: user.id });
  });
}

export function removeOwnFactor(outer: Scope, user: User, id: string): Promise<void> {
  return keepingWayIn(outer, user, async (scope) => {
    await deleteFactor(scope, user.id, id);
    if (scope.tenant.mfa !== 'required' || (await getUser(scope, user.id)).factorTypes.length > 0) return;
    throw new Refusal('last_way_in', {
      wording: { key: 'factor.required' },
      cause: "the tenant's mfa is required",
      userId: user.id,
    });
  });
}

export async function removeOwnPassword(outer: Scope, user: User, sessionId: string): Promise<void> {
  if (user.has_password)
    await keepingWayIn(outer, user, (scope) => reviseUser(scope, user.id, { passwordHash: null }, sessionId));
}

export async function removeOwnPhone(outer: Scope, user: User): Promise<void> {
  await keepingWayIn(outer, user, async (scope) => {
    if ((await getUser(scope, user.id)).factorTypes.includes('sms'))
      throw new Refusal('conflict', { wording: { key: 'phone.is_factor' } });
    await reviseUser(scope, user.id, { phone_number: null });
  });
}

export function unlinkOwnIdentity(outer: Scope, user: User, id: string, sessionId: string): Promise<void> {
  return keepingWayIn(outer, user, (scope) => unlink(scope, user.id, id, sessionId));
}
