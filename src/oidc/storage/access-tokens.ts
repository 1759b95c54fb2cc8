import { errors, jwtVerify } from 'jose';
import type { Adapter, AdapterPayload } from 'oidc-provider';
import { refusalOf } from '../../admission/index.ts';
import { Artifacts } from '../../identity/artifacts/index.ts';
import { findClient } from '../../identity/clients/index.ts';
import { GRANT_GONE } from '../../identity/grants/index.ts';
import type { Scope } from '../../identity/scope.ts';
import { keySetOf } from '../../identity/signing-keys/index.ts';
import { describeTime, epochSeconds } from '../../platform/clock.ts';
import type { Grounds } from '../../platform/errors.ts';
import { asParameter } from '../claims.ts';
import { current, currentRoute, withhold } from '../exchange.ts';
import { writeToken } from './codes.ts';
import { readGrant } from './grants.ts';

type Kind = 'AccessToken' | 'ClientCredentials';

interface Claims {
  client_id: string;
  grant_id: string;
  sid?: string;
  scope?: string;
  cnf?: { jkt?: string };
}

const opaqueTokens = new Artifacts<AdapterPayload>('AccessToken');
const revokedJwts = new Artifacts<true>('RevokedAccessToken');

export function isJwt(token: string): boolean {
  return token.includes('.');
}

const REVOKED: Grounds = { reason: 'grant_ended', cause: 'the access token was revoked' };

function expired({ clock }: Scope, at: Date): Grounds {
  return { reason: 'access_token_expired', cause: `the access token expired ${describeTime(at, clock())}` };
}

function faultIn(scope: Scope, error: Error): Grounds {
  if (error instanceof errors.JWTExpired) return expired(scope, new Date(Number(error.payload.exp) * 1000));
  if (error instanceof errors.JWTClaimValidationFailed && error.claim === 'typ')
    return { reason: 'not_an_access_token', cause: 'the JWT is an ID token, or another kind that is no access token' };
  if (error instanceof errors.JWKSNoMatchingKey)
    return { cause: "the access token's key is not the tenant's: another issuer made it, or the key was withdrawn" };
  return { cause: `the access token is not valid: ${error.message}` };
}

/** Gives the library a JWT in the shape of the opaque tokens that it can check. */
async function readJwt(scope: Scope, token: string): Promise<AdapterPayload | undefined> {
  const options = { issuer: scope.tenant.issuer, typ: 'at+jwt', currentDate: scope.clock() };
  const verified = await jwtVerify<Claims>(token, (await keySetOf(scope)).publicKeys, options).catch((error) => {
    if (!(error instanceof errors.JOSEError || error instanceof TypeError)) throw error;
    return withhold(faultIn(scope, error));
  });
  if (!verified) return undefined;
  const { jti, iat, exp, aud, client_id, cnf, scope: granted, iss: _iss, sub: _sub, ...extra } = verified.payload;
  if (await revokedJwts.find(scope, String(jti))) return withhold(REVOKED);
  const owner = extra.sid
    ? { kind: 'AccessToken', grantId: extra.grant_id, sid: extra.sid }
    : { kind: 'ClientCredentials' };
  return { ...owner, jti, iat, exp, aud, clientId: client_id, jkt: cnf?.jkt, scope: granted, extra };
}

async function readOpaque(scope: Scope, token: string): Promise<AdapterPayload | undefined> {
  const found = await opaqueTokens.inspect(scope, token);
  if (!found) return withhold({ cause: 'the tenant issued no such access token, or it expired long ago' });
  if (found.consumedAt) return withhold(REVOKED);
  return found.expiresAt > scope.clock() ? found.payload : withhold(expired(scope, found.expiresAt));
}

export async function readAccessToken(scope: Scope, token: string): Promise<AdapterPayload | undefined> {
  const payload = await (isJwt(token) ? readJwt : readOpaque)(scope, token);
  if (!payload) return undefined;
  current().organizationId = payload.extra?.organization as string | undefined;
  if (payload.kind === 'AccessToken') {
    // A JWT's `sub` may be pairwise, so the user comes from the grant.
    const grant = await readGrant(String(payload.grantId));
    if (!grant) return withhold(GRANT_GONE);
    return { ...payload, accountId: grant.userId, claims: asParameter(grant.claims) };
  }
  const client = await findClient(scope, String(payload.clientId));
  const stands = client?.ownGrantId === payload.extra?.grant_id && !refusalOf({ tenant: scope.tenant, client });
  return stands
    ? payload
    : withhold({ reason: 'grant_ended', cause: "the token's client or tenant was suspended, or the client deleted" });
}

export function accessTokenStorage(kind: Kind): Partial<Adapter> {
  return {
    upsert: (id, payload, ttl) => writeToken((scope) => opaqueTokens.create(scope, id, payload, Number(ttl))),

    async find(id) {
      const exchange = current();
      exchange.accessToken ??= readAccessToken(exchange.scope, exchange.jwt ?? id);
      const payload = await exchange.accessToken;
      if (!payload) return undefined;
      if (payload.kind !== kind) return withhold({ cause: "the token is a client's own, and stands for no user" });
      // The library turns away every token that has an audience, and all of Lintel's have one.
      return currentRoute() === 'userinfo' ? { ...payload, aud: undefined } : payload;
    },

    async destroy(id) {
      const { scope, jwt, accessToken } = current();
      if (!jwt) await opaqueTokens.consume(scope, id);
      else
        await revokedJwts.claim(scope, id, true, Number((await accessToken)?.exp) - epochSeconds(scope.clock()) + 60);
    },
  };
}
