// What people and apps do. Each path throws at a wrong answer, as a refusal would skip the statements that matter.
import assert from 'node:assert/strict';
import { ORDERS } from '../../test/support/access.js';
import { Agent } from '../../test/support/agent.js';
import { gmail } from '../../test/support/google.js';
import { ACCESS_TOKEN, call, EXCHANGE_GRANT, MOBILE, ok, refused, totp, unique } from '../../test/support/tenant.js';

const WIKI = 'https://wiki.example';

/** A new user with a role, a group and an organization, and new clients, so that a kept database serves again. */
export async function sceneIn(tenant, google) {
  const user = await tenant.user();
  await tenant.create('/groups/group-0/members', { user_id: user.id });
  await tenant.create('/organizations/org-0/members', { user_id: user.id });
  await tenant.create(`/users/${user.id}/roles`, { role: 'role-1' });
  const grant_types = ['client_credentials', EXCHANGE_GRANT];
  const server = await tenant.machine({ grant_types, apis: { [ORDERS]: ['read'] } });
  await tenant.patch('/apis/orders', { introspection_clients: [server.client_id] });
  await tenant.admin('DELETE', '/upstreams/google');
  await google.addTo(tenant);
  return {
    tenant,
    user,
    server,
    google,
    app: await tenant.client(MOBILE),
    opaque: await tenant.client({ access_token_format: 'opaque' }),
    wiki: await tenant.create('/clients', { first_party: true, forward_auth_origins: [WIKI] }),
    ...(await tenant.tokens(await tenant.client(), user)),
  };
}

const silently = ({ tenant, app, agent }, more, client = app) => tenant.tokens(client, undefined, { agent, ...more });

async function forwardAuth({ tenant, wiki, agent }) {
  const ask = (uri, cookie = '') => {
    const request = Object.entries({ method: 'GET', proto: 'https', host: 'wiki.example', uri });
    const headers = { cookie, ...Object.fromEntries(request.map(([part, text]) => [`x-forwarded-${part}`, text])) };
    return new Agent({ address: '203.0.113.7' }).send(`${tenant.base}/forward-auth/${wiki.client_id}`, { headers });
  };
  const cookiesOf = ({ headers }) => headers.getSetCookie().map((line) => line.split(';')[0]);
  const away = await ask('/');
  const ticket = (await agent.open(away.location)).location;
  const back = await ask(ticket.slice(WIKI.length), cookiesOf(away).join('; '));
  assert.equal((await ask('/', cookiesOf(back).join('; '))).status, 200);
}

export const JOURNEYS = {
  'discovery and keys': async ({ tenant }) => {
    ok(await call(ok(await call(`${tenant.base}/.well-known/openid-configuration`)).jwks_uri));
  },
  'client credentials': async ({ tenant, server }) => {
    const { access_token } = ok(await tenant.ownToken(server, { resource: ORDERS }));
    assert.ok(await tenant.isActive(server, access_token));
  },
  'password sign-in and logout': async ({ tenant, app, user }) => {
    const { agent } = await tenant.tokens(app, user);
    assert.equal((await tenant.logOut(agent)).title, 'You are signed out');
  },
  'wrong password': async ({ tenant, user }) => {
    const backend = await tenant.client({ direct_sign_in: true });
    refused(await tenant.signIn(backend, { ...user, email: `${unique()}@example.com` }), 401, 'invalid_credentials');
  },
  'second factor': async ({ tenant, app }) => {
    const user = await tenant.user();
    const { secret } = await tenant.enrol(app, user);
    const { mfa_token } = (await tenant.signIn(app, user)).body.error;
    ok(await tenant.direct('/mfa/verify', app, { mfa_token, code: await totp(secret, 1) }));
  },
  'Google sign-in': async ({ tenant, app, google }) => {
    const id_token = await google.idToken(gmail());
    ok(await tenant.direct('/auth/google', app, { id_token, response_type: 'token' }));
    ok(await tenant.direct('/auth/google', app, { id_token, response_type: 'token' }));
  },
  'SSO and userinfo': async (scene) => ok(await scene.tenant.userinfo((await silently(scene)).access_token)),
  'SSO into an organization': (scene) => silently(scene, { resource: ORDERS, organization: 'org-1' }),
  consent: async ({ tenant, agent }) => {
    const { page, redeem } = await tenant.authorize(await tenant.client({ first_party: false }), undefined, { agent });
    ok(await redeem((await agent.submit(page, { decision: 'allow' })).params.code));
  },
  refresh: async (scene) => {
    const { refresh_token } = await silently(scene);
    ok(await scene.tenant.refresh(scene.app, refresh_token));
    ok(await scene.tenant.refresh(scene.app, refresh_token));
  },
  'introspection and revocation': async (scene) => {
    const { tenant, opaque } = scene;
    const { access_token, refresh_token } = await silently(scene, {}, opaque);
    assert.ok(await tenant.isActive(opaque, access_token));
    for (const token of [access_token, refresh_token]) ok(await tenant.post('/revoke', opaque, { token }));
    assert.ok(!(await tenant.isActive(opaque, refresh_token)));
  },
  'device flow': async ({ tenant, app, agent }) => {
    const device = await tenant.device(app);
    refused(await device.poll(), 400, 'authorization_pending');
    await agent.submit(await agent.open(device.verification_uri_complete), { decision: 'allow' });
    ok(await device.poll());
  },
  'token exchange': async (scene) => {
    const { access_token } = await silently(scene, { resource: ORDERS });
    ok(await scene.tenant.exchange(scene.server, access_token, ACCESS_TOKEN, { audience: ORDERS }));
  },
  'forward auth': forwardAuth,
  'API key': async ({ tenant, user, server }) => {
    const { key } = await tenant.create('/api-keys', { name: 'script', user_id: user.id, api: ORDERS });
    assert.ok(await tenant.isActive(server, key));
  },
  'direct API': async ({ tenant, app }) => {
    const user = { email: `${unique()}@example.com`, password: unique('password') };
    ok(await tenant.direct('/signup', app, user));
    const { refresh_token, sso_token } = ok(await tenant.signIn(app, user));
    ok(await tenant.direct('/auth/sso', app, { sso_token }));
    ok(await tenant.direct('/sso/ticket', app, { sso_token }));
    const next = ok(await tenant.direct('/refresh-token', app, { refresh_token }));
    ok(await tenant.direct('/logout', app, { refresh_token: next.refresh_token, logout_type: 'tenant' }));
  },
  'direct API preflight': async ({ tenant }) => {
    for (const origin of ['https://app.example', 'https://unknown.example']) {
      const headers = { origin, 'access-control-request-method': 'POST' };
      const answer = await call(`${tenant.lintel.url}/v2/signin`, { method: 'OPTIONS', headers });
      assert.equal(answer.headers.has('access-control-allow-origin'), origin === 'https://app.example');
    }
  },
  'account page': async ({ tenant, agent }) => {
    const page = await agent.open(`${tenant.base}/account`);
    assert.deepEqual([page.status, page.url], [200, `${tenant.base}/account`]);
  },
};
