import { type Adapter, errors } from 'oidc-provider';
import { lifetimeOf } from '../../identity/clients/index.ts';
import {
  findRefreshToken,
  firstRefreshToken,
  issueRefreshToken,
  reusedRefreshToken,
  successorOf,
  unknownRefreshToken,
} from '../../identity/grants/index.ts';
import { touchSession } from '../../identity/sessions/index.ts';
import { epochSeconds } from '../../platform/clock.ts';
import { asParameter } from '../claims.ts';
import { current, recordOf, withhold } from '../exchange.ts';
import { writeToken } from './codes.ts';
import { endGrant } from './grants.ts';

export function nextRefreshToken(): string {
  const { scope, refreshToken } = current();
  return refreshToken ? successorOf(scope, refreshToken) : firstRefreshToken(scope);
}

/** Another request rotated the family first. This one is then a repeat, and is judged as one. */
async function judgeLoser(): Promise<void> {
  const { scope, refreshToken } = current();
  const again = refreshToken && (await findRefreshToken(scope, refreshToken.value));
  if (!again || again.grant.endedBecause) throw new errors.InvalidGrant('the grant ended while it was being used');
  if (again.standing === 'in grace') return;
  await endGrant(again.grant.id);
  withhold(reusedRefreshToken(scope, again));
  throw new errors.InvalidGrant('another request used the refresh token first, and the tenant allows no grace');
}

export const refreshTokenStorage: Partial<Adapter> = {
  async find(value) {
    const exchange = current();
    const presented = await findRefreshToken(exchange.scope, value);
    if (!presented) return withhold(unknownRefreshToken(exchange.scope, value));
    const { grant, family, standing } = presented;
    exchange.grant = grant;
    exchange.refreshToken = presented;
    if (standing === 'spent') withhold(reusedRefreshToken(exchange.scope, presented));
    return {
      ...family.claims,
      jti: value,
      claims: asParameter(grant.claims),
      resource: grant.resources.length === 1 ? grant.resources[0] : grant.resources,
      iat: epochSeconds(family.issuedAt),
      exp: Math.ceil(family.expiresAt.getTime() / 1000),
      consumed: standing === 'spent',
    };
  },

  // Issuing the successor is what spends a token: one conditional write does both.
  consume: async () => {},

  // A refreshed ID token has no nonce (OpenID Connect Core 12.2), and the token itself is never stored.
  async upsert(
    value,
    { jti: _jti, iat: _iat, exp: _exp, nonce: _nonce, resource: _resource, claims: _claims, ...claims },
  ) {
    if (current().refreshToken?.standing === 'in grace') return;
    const client = recordOf({ clientId: String(claims.clientId) });
    await writeToken(async (scope) => {
      const ttl = lifetimeOf(scope.tenant, client, 'refresh_token');
      const accessTtl = lifetimeOf(scope.tenant, client, 'access_token');
      if (!(await issueRefreshToken(scope, String(claims.grantId), value, { ttl, accessTtl, claims })))
        await judgeLoser();
      const sessionId = current().refreshToken?.grant.sessionId;
      if (sessionId && scope.tenant.session_idle_seconds) await touchSession(scope, sessionId);
    });
  },

  // The library follows this by revoking the grant, which holds the whole family.
  destroy: async () => {},
};
