// Every place where Lintel replaces behaviour that the library offers no setting for. test/overrides.test.js pins
// what each one assumes.
import type { IncomingHttpHeaders } from 'node:http';
import { decodeJwt } from 'jose';
import Provider, {
  type Client,
  errors,
  type IdToken,
  type KoaContextWithOIDC,
  type UnknownObject,
} from 'oidc-provider';
import libraryStorage from 'oidc-provider/lib/helpers/als.js';
import Router from 'oidc-provider/lib/helpers/router.js';
import { admit, refusalOf } from '../admission/index.ts';
import { Artifacts } from '../identity/artifacts/index.ts';
import { basicCredentials, isPublic, secretFault, sidFor } from '../identity/clients/index.ts';
import { acrOf } from '../identity/sessions/index.ts';
import { DAY, epochSeconds } from '../platform/clock.ts';
import { current, recordOf, withhold } from './exchange.ts';
import { addedClaims, type IssuedToken, settleRights } from './rights.ts';
import { isJwt } from './storage/access-tokens.ts';
import { callerAs } from './storage/grants.ts';
import { nextRefreshToken } from './storage/refresh-tokens.ts';

export const DEVICE_XSRF = 'checked';

const BROWSER_ROUTES = ['authorization', 'resume', 'code_verification', 'device_resume'];
const APP_ROUTES = ['token', 'introspection', 'revocation', 'pushed_authorization_request', 'device_authorization'];

type Context = KoaContextWithOIDC['oidc'];
type ResponseMode = Parameters<Provider['registerResponseMode']>[1];

/** Errors sent to an app carry their reference, and form_post uses Lintel's page, which suits its CSP. */
export class LintelProvider extends Provider {
  override registerResponseMode(name: string, handler: ResponseMode): void {
    super.registerResponseMode(name, (ctx, action, payload) => {
      const exchange = current();
      const description = `${payload.error_description ?? payload.error} (reference ${exchange.scope.caller.reference})`;
      const fields = payload.error ? { ...payload, error_description: description } : payload;
      if (name !== 'form_post') return handler.call(this, ctx, action, fields);
      exchange.formPost = { action, fields };
    });
  }
}

function openContext(ctx: KoaContextWithOIDC, next: () => Promise<void>): Promise<void> {
  ctx.oidc = new (ctx.app as Provider).OIDCContext(ctx);
  return libraryStorage.run(ctx, next);
}

// The library gives each request a getter of its own for `ctx.oidc`. V8 puts a getter among its long-lived objects,
// from where it keeps the whole request in memory until a full collection. A plain field does not.
for (const verb of ['get', 'post'] as const) {
  const register = Router.prototype[verb];
  Router.prototype[verb] = function (name, path, ...stack) {
    return register.call(this, name, path, ...stack.map((step) => (step.name === 'ensureOIDC' ? openContext : step)));
  };
}

/** URLs and the Secure flag come from LINTEL_URL, whatever the request says. */
function fixAddresses(provider: Provider): void {
  Object.defineProperty(provider.request, 'protocol', { value: new URL(provider.issuer).protocol.slice(0, -1) });
  Object.assign(provider.OIDCContext.prototype, {
    urlFor: (name: string, options?: UnknownObject) => provider.urlFor(name, options),
  });
}

let koaPrototypes: Pick<Provider, 'context' | 'response'> | undefined;

/** Nothing in these is a tenant's own. With a pair for each, V8 could not specialize the code that reads them. */
function sharePrototypes(provider: Provider): void {
  koaPrototypes ??= { context: provider.context, response: provider.response };
  Object.assign(provider, koaPrototypes);
}

/** The library's session is a view of Lintel's, so no late write of its own can bring an ended one back. */
function viewSessions(provider: Provider): void {
  const ignore = (): void => {};
  Object.assign(provider.Session.prototype, {
    loginAccount: ignore,
    resetIdentifier: ignore,
    save: ignore,
    persist: ignore,
    sidFor(clientId: string): string | undefined {
      const { scope, signedIn } = current();
      return signedIn && sidFor(scope.tenant, recordOf({ clientId }), signedIn.session.id);
    },
  });
  provider.Session.get = async () => {
    const session = current().signedIn?.session;
    const view = session && {
      accountId: session.user_id,
      acr: acrOf(session.amr),
      amr: session.amr,
      loginTs: epochSeconds(session.authenticated_at),
    };
    // Only Lintel's own device page calls the library's, and it has checked a CSRF token of its own by then.
    return Object.assign(new provider.Session(), view, { state: { secret: DEVICE_XSRF } });
  };
  provider.Client.prototype.includeSid = () => true;
}

function askGate({ route }: Context, found: Client): void {
  const client = recordOf(found);
  const { tenant } = current().scope;
  if (BROWSER_ROUTES.includes(route)) admit({ tenant, client, address: callerAs('person') });
  if (APP_ROUTES.includes(route)) {
    const own = route === 'token' ? callerAs('person') : undefined;
    const refusal = refusalOf({ tenant, client, address: isPublic(client) ? own : callerAs('backend') });
    // The caller has not authenticated yet, so a suspended client is answered like a wrong secret.
    if (!refusal) return;
    withhold(refusal);
    throw refusal.code === 'invalid_client' ? new errors.InvalidClientAuth() : refusal;
  }
}

/** The library refuses to introspect or revoke a JWT before it asks the adapter, so it is shown a stand-in. */
function hideJwt({ params }: Context): void {
  if (typeof params?.token !== 'string' || !isJwt(params.token)) return;
  current().jwt = params.token;
  params.token = 'jwt';
}

/** The library checks a redirect URI only as a request begins, and an admin may have removed it since. */
function recheckRedirect({ route, params }: Context, client: Client): void {
  if (route !== 'resume' || !params || client.redirectUriAllowed(String(params.redirect_uri))) return;
  throw new errors.InvalidRedirectUri();
}

/** The library turns a request object's members into strings before it checks the signature, and lets that throw. */
function refuseUnprintableRequest({ params, body }: Context): void {
  try {
    const request = params?.request ?? body?.request;
    if (typeof request === 'string') Object.values(decodeJwt(request)).join();
  } catch (cause) {
    throw new errors.InvalidRequestObject('could not parse Request Object', { cause });
  }
}

/** Every route names its client before it acts on anything else. */
function watchClients(provider: Provider): void {
  const { entity } = provider.OIDCContext.prototype;
  provider.OIDCContext.prototype.entity = function (this: Context, name, value) {
    entity.call(this, name, value);
    if (name !== 'Client' || !value) return;
    askGate(this, value as Client);
    recheckRedirect(this, value as Client);
    refuseUnprintableRequest(this);
    hideJwt(this);
  };
}

/** Makes the library's decoding of HTTP Basic give back the secret as it was sent, even if that has a stray %. */
export function keepBasicSecretRaw(headers: IncomingHttpHeaders): void {
  const given = basicCredentials(headers.authorization);
  if (given)
    headers.authorization = `Basic ${Buffer.from(`${given.id}:${encodeURIComponent(given.secret)}`).toString('base64')}`;
}

function compareHashedSecrets(provider: Provider): void {
  provider.Client.prototype.compareClientSecret = function (this: Client, secret) {
    const { scope, ctx } = current();
    const fault = secretFault(scope, recordOf(this), secret, Boolean(ctx?.headers.authorization));
    if (fault) withhold(fault);
    return !fault;
  };
}

/** The ids of client assertions and DPoP proofs. */
const seenAssertions = new Artifacts<true>('Assertion');

/** The library reads and then writes, which lets a copy sent at the same moment through. */
function detectReplaysAtomically(provider: Provider): void {
  provider.ReplayDetection.unique = async (issuer, id, expiry) => {
    const { scope } = current();
    const ttl = expiry - epochSeconds(scope.clock());
    if (ttl > 366 * DAY)
      return (
        withhold({ reason: 'assertion_time', cause: 'the client assertion expires more than a year from now' }) ?? false
      );
    return seenAssertions.claim(scope, JSON.stringify([issuer, id]), true, ttl);
  };
}

/** A successor follows from its predecessor, which is how a repeat gets the same one. */
function deriveRefreshTokens(provider: Provider): void {
  Object.assign(provider.RefreshToken.prototype, { generateTokenId: nextRefreshToken });
}

/** A token's scope is fixed before the library asks for its extra claims, and must name no permission that it lacks. */
function settleRightsFirst(provider: Provider): void {
  for (const { prototype } of [provider.AccessToken, provider.ClientCredentials]) {
    const { save } = prototype;
    prototype.save = async function (this: IssuedToken) {
      await settleRights(this);
      return save.call(this);
    };
  }
}

/** The library drops every claim that is not in its one fixed list, and each client may have its own. */
function addClaimsToIdTokens(provider: Provider): void {
  const { issue } = provider.IdToken.prototype;
  provider.IdToken.prototype.issue = function (this: IdToken, context) {
    const added = context.use === 'idtoken' ? addedClaims(recordOf(this.client), 'id_token') : {};
    for (const [name, value] of Object.entries(added)) this.set(name, value);
    return issue.call(this, context);
  };
}

export const overrides: readonly ((provider: Provider) => void)[] = [
  sharePrototypes,
  fixAddresses,
  viewSessions,
  watchClients,
  compareHashedSecrets,
  detectReplaysAtomically,
  deriveRefreshTokens,
  settleRightsFirst,
  addClaimsToIdTokens,
];
