import { found } from '../../platform/errors.ts';
import { afterCommit, transact } from '../../platform/index.ts';
import type { Queue } from '../../platform/jobs.ts';
import { audit } from '../audit/index.ts';
import { revokeGrants } from '../grants/store.ts';
import type { Scope } from '../scope.ts';
import { lockUser, markUser } from '../users/store.ts';
import type { Session } from './schema.ts';
import {
  type Authentication,
  findSession,
  findSignedIn,
  insertSession,
  isSecretUsed,
  leaveSessions,
  markEnded,
  type Participation,
  renewSession,
  type SessionFilter,
  selectLineage,
  selectSurplus,
} from './store.ts';

export * from './schema.ts';
export * from './sso-tokens.ts';
export {
  applyTimeouts,
  findSession,
  findSignedIn,
  hasSignedOutSince,
  inspectSession,
  raiseSession,
  type SignedIn,
  selectSessions as listSessions,
  touchSession,
} from './store.ts';

export type LogoutNotice = Participation & { tenant: string };

/** With delays that double up to an hour, 30 tries take most of a day. */
export const logoutQueue: Queue<LogoutNotice> = { name: 'backchannel-logout', retryLimit: 30 };

export interface SignIn extends Authentication {
  userId: string;
  /** The user's epoch when they gave their first factor. */
  epoch: number;
  clientId: string;
  /** The session that the same browser had before. */
  previous?: Session;
  /** Set when the first factor is that of an existing session, which must then still be live. */
  stepsUp?: string;
}

/**
 * Starts a session, or renews the browser's own. Repeating it with the same secret gives the same session. It gives
 * none if the user was signed out since the sign-in began.
 */
export function startSession(outer: Scope, signIn: SignIn): Promise<Session | undefined> {
  const { userId, clientId, previous, stepsUp, secret } = signIn;
  return transact(outer, async (scope) => {
    const user = await lockUser(scope, userId);
    if (user?.epoch !== signIn.epoch) return undefined;
    if (user.password_by_mail && signIn.amr[0] === 'pwd') await markUser(scope, userId, { password_by_mail: false });
    if (await isSecretUsed(scope, secret)) return (await findSignedIn(scope, secret))?.session;

    if (previous && previous.user_id !== userId) await signOut(scope, previous.id, 'another user signed in');
    const id = stepsUp ?? previous?.id;
    let session = id ? await renewSession(scope, { id, user_id: userId }, signIn) : undefined;
    if (!stepsUp) session ??= await insertSession(scope, userId, signIn);
    if (!session) return undefined;
    await audit(scope, 'sign_in', { userId, clientId, details: { sid: session.id, amr: session.amr } });
    afterCommit(scope, () => scope.metrics.signIns.inc({ factor: signIn.amr[0] }));
    const cap = scope.tenant.max_sessions_per_user;
    for (const surplus of cap ? await selectSurplus(scope, session, cap - 1) : []) {
      await endSessions(scope, { id: surplus }, `the user went beyond max_sessions_per_user, ${cap}`);
    }
    return session;
  });
}

async function tell(scope: Scope, participations: Participation[]): Promise<void> {
  const notices = participations.map((participation) => ({ ...participation, tenant: scope.tenant.slug }));
  await scope.jobs.enqueue(scope.db, logoutQueue, notices);
  if (notices.length > 0) afterCommit(scope, () => scope.jobs.wake(logoutQueue));
}

function end(outer: Scope, filter: SessionFilter, cause: string, grants: { offline?: false }): Promise<void> {
  return transact(outer, async (scope) => {
    const session = filter.id ? await findSession(scope, filter.id) : undefined;
    const { count, toTell } = await markEnded(scope, filter);
    await revokeGrants(
      scope,
      { session_id: filter.id, user_id: filter.user_id ?? session?.user_id, ...grants, exceptSession: filter.except },
      cause,
    );
    await tell(scope, toTell);
    if (count === 0) return;
    const userId = filter.user_id ?? session?.user_id;
    await audit(scope, 'sign_out', { userId, cause, details: { sid: filter.id, sessions: count } });
  });
}

/** A person's own logout. Tokens granted `offline_access` live on (OpenID Back-Channel Logout 2.7). */
export function signOut(scope: Scope, id: string, because: string): Promise<void> {
  return end(scope, { id }, because, { offline: false });
}

/** Ends sessions with all their tokens, and tells their clients. */
export function endSessions(scope: Scope, filter: SessionFilter, because: string): Promise<void> {
  return end(scope, filter, because, {});
}

export async function getSession(scope: Scope, id: string): Promise<Session> {
  return found(await findSession(scope, id), 'session');
}

/** Ending a lost phone's session must also end the browser sessions that were made from it. */
export function deleteSession(outer: Scope, id: string, because = 'an admin ended the session'): Promise<void> {
  return transact(outer, async (scope) => {
    for (const member of await selectLineage(scope, await getSession(scope, id))) {
      await endSessions(scope, { id: member }, because);
    }
  });
}

/** Ends one client's part in every session. People stay signed in to the tenant's other clients. */
export function signOutOfClient(outer: Scope, clientId: string, because: string): Promise<void> {
  return transact(outer, async (scope) => {
    await tell(scope, await leaveSessions(scope, clientId));
    await revokeGrants(scope, { client_id: clientId }, because);
  });
}
