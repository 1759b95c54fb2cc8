// What src/oidc/overrides.ts and the storage adapter assume about the stock library. A failure here after an upgrade
// means that an override needs another look, or can go. That the overrides work is shown by the other tests.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { after, test } from 'node:test';
import { decodeJwt, exportJWK, generateKeyPair } from 'jose';
import Provider from 'oidc-provider';
import Router from 'oidc-provider/lib/helpers/router.js';
import { Agent } from './support/agent.js';
import { freePort, times } from './support/servers.js';
import { basic, call, ok, REDIRECT_URI, refused, Tenant } from './support/tenant.js';

const port = await freePort();
const issuer = `http://localhost:${port}`;
const stock = Object.assign(new Tenant({ url: issuer }, ''), { base: issuer });
const client = {
  client_id: 'app',
  client_secret: 'a+b',
  token_endpoint_auth_method: 'client_secret_post',
  redirect_uris: [REDIRECT_URI],
  grant_types: ['authorization_code', 'refresh_token'],
};

const rows = new Map();
const adapter = (model) => ({
  upsert: async (id, payload) => rows.set(model + id, payload),
  find: async (id) => rows.get(model + id),
  findByUid: async (uid) => [...rows.values()].find((row) => row.uid === uid),
  consume: async () => false,
  destroy: async (id) => rows.delete(model + id),
  revokeByGrantId: async () => {},
});
const modes = [];
class Watched extends Provider {
  registerResponseMode(name, handler) {
    modes.push(name);
    super.registerResponseMode(name, handler);
  }
}
const configuration = {
  adapter,
  clients: [client],
  jwks: { keys: [await exportJWK((await generateKeyPair('RS256', { extractable: true })).privateKey)] },
  routes: { authorization: '/authorize', introspection: '/introspect', userinfo: '/userinfo' },
  features: { devInteractions: { enabled: false }, introspection: { enabled: true } },
  findAccount: (_ctx, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
  ttl: Object.fromEntries(
    ['AccessToken', 'Grant', 'IdToken', 'Interaction', 'RefreshToken', 'Session'].map((name) => [name, 600]),
  ),
};
const provider = new Watched(issuer, configuration);
const grant = new provider.Grant({ accountId: 'someone', clientId: 'app', openid: { scope: 'openid offline_access' } });
const grantId = await grant.save();
provider.use(async (ctx, next) => {
  if (!ctx.path.startsWith('/interaction/')) return next();
  const result = { login: { accountId: 'someone' }, consent: { grantId } };
  ctx.redirect(await provider.interactionResult(ctx.req, ctx.res, result));
});
const server = provider.listen(port, 'localhost');
await once(server, 'listening');
after(() => server.close().closeAllConnections());

test('response modes are registered through a method that a subclass can wrap', () => {
  assert.deepEqual(modes, ['query', 'fragment', 'form_post']);
});

test("URLs and the Secure flag follow the request's protocol, through urlFor", async (t) => {
  const urlFor = t.mock.method(provider.OIDCContext.prototype, 'urlFor');
  Object.defineProperty(provider.request, 'protocol', { value: 'https', configurable: true });
  t.after(() => delete provider.request.protocol);
  assert.equal(
    ok(await call(`${issuer}/.well-known/openid-configuration`)).token_endpoint,
    `https://localhost:${port}/token`,
  );
  assert.ok(urlFor.mock.calls.some(({ arguments: [name] }) => name === 'token'));
  assert.match((await call(stock.request(client).url)).headers.get('set-cookie'), /; secure/);
});

test('a session is read through Session.get, changed through the methods that Lintel empties, and gives no sid', async (t) => {
  const methods = ['loginAccount', 'resetIdentifier', 'save', 'sidFor'].map((name) =>
    t.mock.method(provider.Session.prototype, name),
  );
  const spies = [
    ...methods,
    t.mock.method(provider.Session, 'get'),
    t.mock.method(provider.Client.prototype, 'includeSid'),
  ];
  const agent = new Agent({ stopsAt: /^https/ });
  await stock.authorize(client, undefined, { agent });
  const { code } = await stock.authorize(client, undefined, { agent, prompt: 'login' });
  assert.deepEqual(
    spies.map(({ mock }) => mock.callCount() > 0),
    Array(6).fill(true),
  );
  assert.equal(rows.get(`AuthorizationCode${code}`).sid, undefined);
  assert.equal(typeof provider.Session.prototype.persist, 'function');
});

test('offline_access is dropped without prompt=consent, and what consume answers is ignored', async () => {
  const { code, redeem } = await stock.authorize(client);
  assert.deepEqual([ok(await redeem(code)).scope, ok(await redeem(code)).scope], ['openid', 'openid']);
});

test("a refresh token's value comes from generateTokenId", async (t) => {
  t.mock.method(provider.RefreshToken.prototype, 'generateTokenId', () => 'chosen');
  assert.equal((await stock.tokens(client, undefined, { prompt: 'consent' })).refresh_token, 'chosen');
});

test('the client is named through entity before its secret is compared, and JWTs are refused after', async (t) => {
  const entity = t.mock.method(provider.OIDCContext.prototype, 'entity');
  const compare = t.mock.method(
    provider.Client.prototype,
    'compareClientSecret',
    () => entity.mock.calls[0].arguments[0] === 'Client',
  );
  const token = `${Buffer.from('{"alg":"RS256"}').toString('base64url')}.e30.AA`;
  refused(await stock.post('/introspect', client, { token }), 400, 'unsupported_token_type');
  assert.equal(compare.mock.callCount(), 1);
});

test('a token with an audience is refused at userinfo', async () => {
  const { access_token } = await stock.tokens(client);
  ok(await stock.userinfo(access_token));
  rows.get(`AccessToken${access_token}`).aud = issuer;
  refused(await stock.userinfo(access_token), 401, 'invalid_token');
});

test('HTTP Basic is form-decoded once, and a stray % is refused', async () => {
  const send = (secret) => stock.post('/introspect', {}, { token: 'x' }, { authorization: basic('app', secret) });
  assert.deepEqual(
    [(await send('a%2Bb')).status, (await send('a+b')).status, (await send('100%')).status],
    [200, 401, 400],
  );
});

test('replay detection reads and then writes, so copies that arrive together all pass', async () => {
  const expiry = Math.floor(Date.now() / 1000) + 60;
  assert.deepEqual(await times(2, () => provider.ReplayDetection.unique('app', 'id', expiry)), [true, true]);
});

test('an ID token is made by issue, and keeps a claim that is not in the fixed list only if it is set by name', async () => {
  const token = new provider.IdToken({ sub: 'someone', dropped: 1 }, { client: await provider.Client.find('app') });
  token.scope = 'openid';
  token.set('kept', 1);
  const { dropped, kept } = decodeJwt(await token.issue({ use: 'idtoken' }));
  assert.deepEqual([dropped, kept], [undefined, 1]);
});

test("an access token's scope can be narrowed before save, and no longer from extraTokenClaims", async () => {
  const narrowing = new Provider(issuer, {
    ...configuration,
    extraTokenClaims: (_ctx, token) => void Object.assign(token, { scope: 'late' }),
  });
  const token = new narrowing.AccessToken({ client: await narrowing.Client.find('app'), scope: 'wide' });
  token.scope = 'early';
  assert.equal(rows.get(`AccessToken${await token.save()}`).scope, 'early');
});

test('every GET and POST route begins with ensureOIDC, which does no more than make the context and enter it', (t) => {
  const verbs = ['get', 'post'].map((verb) => t.mock.method(Router.prototype, verb));
  new Provider(issuer, configuration);
  const firsts = new Set(verbs.flatMap(({ mock }) => mock.calls.map((call) => call.arguments[2])));
  const body = `async (ctx, next) => { let oidcCtx; Object.defineProperty(ctx, 'oidc', { get: () => {
    oidcCtx ||= new this.OIDCContext(ctx); return oidcCtx; }, }); return als.run(ctx, () => next()); }`;
  const oneLine = (text) => String(text).replace(/\s+/g, ' ');
  assert.deepEqual(
    [...firsts].map((first) => [first.name, oneLine(first)]),
    [['ensureOIDC', oneLine(body)]],
  );
});

test("a provider puts nothing of its own on Koa's context and response", () => {
  assert.deepEqual([provider.context, provider.response].map(Reflect.ownKeys), [[], []]);
});

// These come last, as loading the overrides changes the router of every provider that is made afterwards.
test('nor does an override, since all tenants share the two', async () => {
  const { LintelProvider, overrides } = await import('../src/oidc/overrides.ts');
  const [one, other] = [1, 2].map((number) => new LintelProvider(`${issuer}/t/${number}`, configuration));
  for (const apply of overrides) for (const own of [one, other]) apply(own);
  assert.ok(one.context === other.context && one.response === other.response);
  assert.deepEqual([one.context, one.response].map(Reflect.ownKeys), [[], []]);
});

test("Lintel's provider gives a request its context as a plain field, which Provider.ctx also leads to", async (t) => {
  const { LintelProvider } = await import('../src/oidc/overrides.ts');
  const own = new LintelProvider(issuer, configuration);
  const seen = new Promise((resolve) => own.on('grant.error', (ctx) => resolve([ctx, Provider.ctx])));
  const listener = own.listen(await freePort(), 'localhost');
  await once(listener, 'listening');
  t.after(() => listener.close().closeAllConnections());
  await fetch(`http://localhost:${listener.address().port}/token`, { method: 'POST' });
  const [ctx, entered] = await seen;
  assert.equal(entered, ctx);
  assert.equal(Object.getOwnPropertyDescriptor(ctx, 'oidc').value.route, 'token');
});
