import type { Grounds } from '../../platform/errors.ts';
import { transact } from '../../platform/index.ts';
import { audit } from '../audit/index.ts';
import { isUuid } from '../fields.ts';
import type { Scope } from '../scope.ts';
import { signOut } from '../sessions/index.ts';
import { type Grant, revokeGrants, SESSION_OVER, selectGrant } from './store.ts';

export * from './consents.ts';
export * from './logout.ts';
export * from './refresh-tokens.ts';
export { createDerivedGrant, createGrant, type Grant, type NewGrant, type Terms } from './store.ts';

export async function findGrant(scope: Scope, id: string): Promise<Grant | undefined> {
  return isUuid(id) ? selectGrant(scope, { id }) : undefined;
}

export function grantEnded(because: string): Grounds {
  return {
    reason: because === SESSION_OVER ? 'session_ended' : 'grant_ended',
    cause: `the grant has ended: ${because}`,
  };
}

export const GRANT_GONE: Grounds = {
  reason: 'grant_ended',
  cause: 'the grant has expired, or its user or client was deleted',
};

const REVOCATIONS = {
  'grant.revoked': 'the client revoked its refresh token',
  'grant.tried': 'it was made by Try it in the console, which hands no token out',
  'code.reused': 'its code was presented a second time',
  'refresh_token.reused': 'a rotated refresh token was presented after its grace window',
};

/** Ends every token of one grant, and records why. */
export function revokeGrant(outer: Scope, grant: Grant, event: keyof typeof REVOCATIONS): Promise<void> {
  const { id, userId, clientId } = grant;
  const cause = REVOCATIONS[event];
  return transact(outer, async (scope) => {
    if ((await revokeGrants(scope, { id }, cause)).length === 0) return;
    await audit(scope, event, { userId, clientId, cause, details: { id } });
    // Whoever stole these tokens has the SSO token that came with them.
    const gaveSsoToken = grant.direct || grant.scopes.includes('device_sso');
    if (gaveSsoToken && event.endsWith('.reused')) await signOut(scope, grant.sessionId, cause);
  });
}
