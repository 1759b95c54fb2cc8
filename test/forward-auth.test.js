import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { json } from 'node:stream/consumers';
import { test } from 'node:test';
import pg from 'pg';
import { Agent } from './support/agent.js';
import { startLintel, timeTravel } from './support/lintel.js';
import { serve, times } from './support/servers.js';
import { ok, refused, totp, unique } from './support/tenant.js';

const lintel = await startLintel({ LINTEL_RATE_LIMIT: 'on' });
const WIKI = 'https://wiki.example';
const OTHER = 'https://other.example:8443';
const HERE = '203.0.113.7';
const AT_CALLBACK = /\/\.lintel\/callback/;

/** A browser, and the proxy in front of the hosts under .example. A 200 from one means that the app was reached. */
class Visitor extends Agent {
  constructor(tenant, client) {
    super({ address: HERE, stopsAt: /^$/ });
    this.check = `${tenant.base}/forward-auth/${client.client_id}`;
  }

  send(url, { method = 'GET', half = '', headers, ...init } = {}) {
    const [, proto, host, uri] = /^(https?):\/\/([\w.]+\.example(?::\d+)?)(.*)/.exec(url) ?? [];
    if (!host) return super.send(url, { method, headers, ...init });
    const forwarded = Object.entries({ method, proto, host, uri }).map(([part, text]) => [`x-forwarded-${part}`, text]);
    return super
      .send(this.check + half, { headers: { ...Object.fromEntries(forwarded), ...headers } })
      .then((page) => ({ ...page, url }));
  }

  /** A script's request. */
  async fetch(url = `${WIKI}/api`, { headers, ...init } = {}) {
    const answer = await this.send(url, { ...init, headers: { accept: '*/*', ...headers } });
    return { ...answer, body: answer.html && JSON.parse(answer.html) };
  }

  async enter(user, url = `${WIKI}/`) {
    return this.logIn(await this.open(url), user);
  }

  /** Signs in, and answers with the callback's address, unvisited. */
  async ticket(user) {
    const { stopsAt } = this;
    this.stopsAt = AT_CALLBACK;
    const { location } = await this.enter(user);
    this.stopsAt = stopsAt;
    return location;
  }
}

async function world({ tenant: forTenant, client: forClient, user: forUser } = {}) {
  const tenant = await lintel.tenant(forTenant);
  const post = async (path, body) => ok(await tenant.admin('POST', path, body));
  await post('/roles', { name: 'staff' });
  const fields = { client_name: 'Wiki', first_party: true, forward_auth_origins: [WIKI, OTHER], ...forClient };
  const [client, user] = [await post('/clients', fields), await tenant.user(forUser)];
  return { tenant, client, user, post, visitor: new Visitor(tenant, client) };
}

function forwardedFrom(address) {
  const forwarded = { for: address, method: 'GET', proto: 'https', host: 'wiki.example', uri: '/' };
  return Object.fromEntries(Object.entries(forwarded).map(([part, text]) => [`x-forwarded-${part}`, text]));
}

/** An anonymous check with no socket, which is quicker, and lets the test choose the proxy's address. */
function checkFrom(remoteAddress, { check, address }) {
  return lintel.app.web.inject({ url: new URL(check).pathname, headers: forwardedFrom(address), remoteAddress });
}

const identityOf = ({ headers }) =>
  Object.fromEntries([...headers].flatMap(([name, text]) => (/^x-lintel-/.test(name) ? [[name.slice(9), text]] : [])));

test('a visitor signs in, comes back to the page they asked for, and the app is told who they are', async () => {
  const { tenant, client, user, visitor } = await world();
  assert.deepEqual([client.grant_types, client.redirect_uris], [[], []]);
  const login = await visitor.open(`${WIKI}/a%20page?x=1&y=%2F`);
  assert.match(login.html, /Wiki/);
  const page = await visitor.logIn(login, user);
  assert.deepEqual([page.status, page.url], [200, `${WIKI}/a%20page?x=1&y=%2F`]);
  const empty = { username: '', name: '', roles: '', groups: '', omitted: '' };
  assert.deepEqual(identityOf(page), { user: user.id, email: user.email, ...empty });
  const cookie = visitor.received.find((line) => line.startsWith('__Host-lintel_pass='));
  assert.match(cookie, /; Path=\/; HttpOnly; Secure; SameSite=Lax$/);
  assert.doesNotMatch(visitor.cookiesFor(WIKI), /nonce/);
  assert.equal((await tenant.list('/audit?type=sign_in'))[0].client_id, client.client_id);
  assert.equal((await visitor.open(`${OTHER}/`)).status, 200, 'the second host needs no second password');
});

test('names are encoded, an unverified email is withheld, and a list is whole or absent', async () => {
  const { user, visitor, post } = await world({ user: { name: 'Zoë 李 {x}', email_verified: false } });
  const join = async (name) => {
    await post('/groups', { name });
    await post(`/groups/${encodeURIComponent(name)}/members`, { user_id: user.id });
  };
  await join('Sales,admin 100%');
  await post(`/users/${user.id}/roles`, { role: 'staff' });
  assert.partialDeepStrictEqual(identityOf(await visitor.enter(user)), {
    name: 'Zo%C3%AB %E6%9D%8E %7Bx%7D',
    email: '',
    groups: 'Sales%2Cadmin 100%25',
  });
  for (const index of [1, 2, 3, 4]) await join(`${index}${'组'.repeat(190)}`);
  assert.partialDeepStrictEqual(identityOf(await visitor.fetch()), { roles: 'staff', groups: '', omitted: 'groups' });
});

test("a visitor's identity headers are replaced, and other spellings of them refused", async () => {
  const { tenant, user, visitor } = await world();
  refused(await visitor.fetch(`${WIKI}/`, { headers: { 'x-lintel-user': user.id } }), 401, 'unauthorized');
  await visitor.enter(user);
  assert.equal(identityOf(await visitor.fetch(`${WIKI}/`, { headers: { 'x-lintel-roles': 'admin' } })).roles, '');
  for (const name of ['X_Lintel_User', 'x-lintel_roles', 'x.lintel.user']) {
    const reference = refused(await visitor.fetch(`${WIKI}/`, { headers: { [name]: 'admin' } }), 403, 'forbidden');
    assert.match(await tenant.cause(reference), /may read as an identity header/);
  }
});

test('a thousand headers before it do not hide another spelling', async () => {
  const { user, visitor } = await world();
  await visitor.enter(user);
  const { check, address } = visitor;
  const padding = Object.fromEntries(Array.from({ length: 1100 }, (_, index) => [`x-g${index.toString(36)}`, '1']));
  const headers = { cookie: visitor.cookiesFor(WIKI), ...forwardedFrom(address), ...padding, x_lintel_user: 'admin' };
  // Unlike fetch, this keeps the order of the headers.
  const [response] = await once(http.get(check, { headers: { host: 'localhost', ...headers } }), 'response');
  assert.equal(response.statusCode, 403);
  assert.equal((await json(response)).error.code, 'forbidden');
});

test('only opening a page is redirected, and anonymous visits stay out of the audit log', async () => {
  const { tenant, visitor } = await world();
  for (const init of [
    { method: 'POST' },
    { method: 'HEAD' },
    { headers: { accept: 'image/*' } },
    { headers: { 'sec-fetch-dest': 'empty' } },
    { headers: { 'x-requested-with': 'XMLHttpRequest' } },
  ]) {
    const { status, headers } = await visitor.send(`${WIKI}/`, init);
    assert.deepEqual([status, headers.getSetCookie()], [401, []], JSON.stringify(init));
  }
  assert.equal((await visitor.open(`${WIKI}/`)).step, 'login');
  assert.deepEqual(await tenant.list('/audit?type=refusal'), []);
});

test('it redirects only to registered hosts', async () => {
  const { tenant, client, user, visitor } = await world();
  const hosts = ['evil.example', 'wiki.example.evil.example', 'evil.example@wiki.example', 'wiki.example:444'];
  const lies = [...hosts, 'wiki.example, evil.example'].map((host) => ({ 'x-forwarded-host': host }));
  for (const headers of [...lies, { 'x-forwarded-proto': 'http' }]) {
    const page = await visitor.send(`${WIKI}/`, { headers });
    assert.deepEqual([page.status, page.refusal, page.location], [403, 'origin_not_allowed', null]);
    assert.match(await tenant.cause(page.reference), /is not in the client's forward_auth_origins/);
  }
  await visitor.enter(user);
  const paths = [
    '//evil.example/',
    '/\\evil.example',
    '/.//evil.example',
    '/%5Cevil.example',
    '@evil.example',
    `/${'a'.repeat(5000)}`,
    `/?${'\\'.repeat(3900)}`,
  ];
  for (const path of paths) {
    visitor.cookies.delete('/ __Host-lintel_pass');
    assert.equal((await visitor.open(`${WIKI}/x`, { headers: { 'x-forwarded-uri': path } })).url, `${WIKI}/`, path);
  }
  const { location } = await visitor.send(`${OTHER}/`);
  assert.equal((await visitor.send(location.replace('state=', 'state=A'))).refusal, 'sign_in_expired');
  await tenant.patch(`/clients/${client.client_id}`, { forward_auth_origins: [WIKI] });
  assert.equal((await visitor.send(location)).refusal, 'origin_not_allowed');
});

test('a cookie opens only its own host, client and tenant', async () => {
  const { tenant, client, user, visitor, post } = await world();
  await visitor.enter(user);
  const { value } = visitor.cookies.get('/ __Host-lintel_pass');
  const withCookie = (cookie) => ({ headers: { cookie } });
  refused(await visitor.fetch(`${OTHER}/`, withCookie(`__Host-lintel_pass_8443=${value}`)), 401, 'unauthorized');
  for (const cookie of [`lintel_pass=${value}`, `__Host-lintel_pass=${value.slice(0, -4)}`])
    refused(await visitor.fetch(`${WIKI}/`, withCookie(cookie)), 401, 'unauthorized');
  const sibling = new Visitor(tenant, await post('/clients', { first_party: true, forward_auth_origins: [WIKI] }));
  const { visitor: namesake } = await world({ client: { client_id: client.client_id }, user: { id: user.id } });
  for (const other of [sibling, namesake])
    refused(await other.fetch(`${WIKI}/`, withCookie(`__Host-lintel_pass=${value}`)), 401, 'unauthorized');
});

test('a ticket works once, for a minute, at its own host, in the browser that began', async (t) => {
  const { tenant, client, user } = await world();
  const fresh = () => new Visitor(tenant, client);
  async function assertRefused(visitor, url, cause) {
    const page = await visitor.open(url);
    assert.deepEqual([page.status, page.refusal], [400, 'sign_in_expired']);
    assert.match(await tenant.cause(page.reference), cause);
    assert.equal((await visitor.fetch()).status, 401);
    return page;
  }
  const [owner, stranger] = [fresh(), fresh()];
  const url = await owner.ticket(user);
  await assertRefused(owner, url.replace(WIKI, OTHER), /another client or host/);
  await stranger.send(`${WIKI}/`);
  await assertRefused(stranger, url, /lacks the ticket's nonce/);
  await assertRefused(owner, url, /already used/);

  const blocking = fresh();
  const unbound = await blocking.ticket(user);
  blocking.cookies.clear();
  const page = await assertRefused(blocking, unbound, /blocks cookies/);
  assert.match(page.problem, /blocks cookies for wiki.example/);
  assert.equal(page.wayBack, `${WIKI}/`);

  const racing = fresh();
  const raced = await racing.ticket(user);
  const answers = await times(10, () => racing.send(raced));
  assert.equal(answers.filter(({ headers }) => /lintel_pass=/.test(headers.get('set-cookie'))).length, 1);
  assert.equal((await racing.open(raced)).status, 200, 'the Back button does no harm');

  const slow = fresh();
  const late = await slow.ticket(user);
  timeTravel(t)(61);
  await assertRefused(slow, late, /has expired/);
});

test('tabs that open at once each come back to their own page, and nonces do not pile up', async () => {
  const { user, visitor } = await world();
  const tabs = await times(2, (index) => visitor.open(`${WIKI}/${index}`));
  tabs.push(await visitor.open(`${WIKI}/2`));
  assert.equal(visitor.cookiesFor(WIKI).match(/nonce/g).length, 2);
  for (const [index, tab] of tabs.entries()) {
    const { status, url } = await visitor.logIn(tab, user);
    assert.deepEqual([status, url], [200, `${WIKI}/${index}`]);
  }
});

test('a role is needed at every request, and one who lacks it gets a page that says so', async () => {
  const { tenant, user, visitor, post } = await world({ client: { allowed_roles: ['staff'] } });
  assert.equal((await visitor.enter(user)).refusal, 'access_denied');
  // Membership leaves the question of roles open at other doors, until an organization is chosen.
  await post('/organizations', { id: 'acme' });
  await post('/organizations/acme/members', { user_id: user.id });
  await post(`/users/${user.id}/roles`, { role: 'staff' });
  assert.equal((await visitor.enter(user)).status, 200);
  ok(await tenant.admin('DELETE', `/users/${user.id}/roles/staff`));
  refused(await visitor.fetch(), 403, 'access_denied');
  const page = await visitor.open(`${WIKI}/`);
  assert.deepEqual([page.status, page.title], [403, 'You do not have access']);
  assert.match(page.html, /\/logout\?/);
  assert.match(await tenant.cause(page.reference), /none of the client's allowed_roles/);
});

test('a host that comes to require a second factor asks for it, and not for the password', async () => {
  const { tenant, client, user, visitor } = await world();
  await visitor.enter(user);
  await tenant.patch(`/clients/${client.client_id}`, { mfa: 'required' });
  refused(await visitor.fetch(), 403, 'mfa_required');
  const enrolment = await visitor.open(`${WIKI}/`);
  const codes = await visitor.submit(enrolment, { code: await totp(enrolment.secret) });
  assert.equal(identityOf(await visitor.submit(codes)).user, user.id);
});

test("the tenant's hook can refuse someone who is signed in already", async (t) => {
  const { tenant, user, visitor, post } = await world();
  await tenant.tokens(await tenant.client(), user, { agent: Object.assign(new Agent(), { cookies: visitor.cookies }) });
  const url = await serve(t, () => ({ json: { allow: false } }));
  await post('/webhooks', { url, blocking: true, events: ['before.sign_in'] });
  assert.equal((await visitor.open(`${WIKI}/`)).refusal, 'hook_refused');
});

test('an address that only the proxy sees as blocked ends on a page, not in a loop', async () => {
  const { user, visitor } = await world({ client: { ip_allowlist: [HERE] } });
  const headers = { 'x-forwarded-for': `${HERE}, 198.51.100.9` };
  const page = await visitor.open(await visitor.ticket(user), { headers });
  assert.deepEqual([page.status, page.refusal], [403, 'ip_blocked']);
});

test('removing the app or signing out ends a copy of the cookie too', async () => {
  const { tenant, client, user, visitor } = await world();
  await visitor.enter(user);
  ok(await tenant.admin('DELETE', `/users/${user.id}/consents/${client.client_id}`));
  refused(await visitor.fetch(), 401, 'unauthorized');
  assert.equal((await visitor.open(`${WIKI}/`)).status, 200);
  const copy = { headers: { cookie: visitor.cookiesFor(WIKI) } };
  const asking = await visitor.open(`${WIKI}/.lintel/sign-out`);
  refused(await visitor.fetch(), 401, 'unauthorized');
  assert.equal((await visitor.submit(asking)).title, 'You are signed out');
  refused(await visitor.fetch(`${WIKI}/`, copy), 401, 'unauthorized');
  assert.equal((await visitor.open(`${WIKI}/`)).step, 'login');
});

test("signing out ends the session of a browser that has lost Lintel's own cookie", async () => {
  const { tenant, user, visitor } = await world();
  await visitor.enter(user);
  await visitor.open(`${OTHER}/`);
  assert.ok(visitor.cookies.delete(`/t/${tenant.slug} lintel_session`));
  const copy = { headers: { cookie: visitor.cookiesFor(WIKI) } };
  const [{ id }] = await tenant.list('/sessions');
  assert.deepEqual((await visitor.open(`${tenant.base}/logout?logout_hint=${id}`)).forms, [], 'an id is no hint');
  const asking = await visitor.open(`${WIKI}/.lintel/sign-out`);
  ok(await visitor.fetch(`${OTHER}/`));
  assert.equal((await visitor.submit(asking)).title, 'You are signed out');
  refused(await visitor.fetch(`${WIKI}/`, copy), 401, 'unauthorized');
  refused(await visitor.fetch(`${OTHER}/`), 401, 'unauthorized');
});

test("Lintel's HSTS does not replace that of a guarded host", async (t) => {
  const secure = await startLintel({ LINTEL_URL: 'https://id.example' }, t);
  const tenant = await secure.tenant();
  const visitor = new Visitor(tenant, await tenant.client({ forward_auth_origins: [WIKI] }));
  const hsts = ({ status, headers }) => [status, headers.has('strict-transport-security')];
  assert.deepEqual(hsts(await visitor.send(`${WIKI}/`)), [303, false]);
  assert.deepEqual(hsts(await visitor.fetch(`${WIKI}/`, { half: '/answer' })), [401, false]);
  assert.deepEqual(hsts(await visitor.send(`${visitor.check}/start`)), [400, true]);
});

test('use puts off the idle timeout without a write each time, and the grant lasts as long', async (t) => {
  const { tenant, user, visitor } = await world({ tenant: { session_idle_seconds: 3600 } });
  const travel = timeTravel(t);
  const lastUse = async () => (await tenant.list('/sessions'))[0].last_used_at;
  await visitor.enter(user);
  const first = await lastUse();
  travel(30);
  await times(5, async () => ok(await visitor.fetch()));
  assert.equal(await lastUse(), first);
  for (const _ of [1, 2, 3]) {
    travel(3000);
    ok(await visitor.fetch());
  }
  assert.match((await visitor.open(`${tenant.base}/account`)).html, /Wiki/);
  travel(3601);
  refused(await visitor.fetch(), 401, 'unauthorized');
});

test("nginx's verdict is 200 or 401 and changes nothing, and its answer is never a pass", async () => {
  const { user, visitor } = await world();
  const url = await visitor.ticket(user);
  for (const asked of [`${WIKI}/`, url, 'https://evil.example/']) {
    const { status, headers } = await visitor.send(asked, { half: '/verdict' });
    assert.deepEqual([status, headers.getSetCookie()], [401, []]);
  }
  assert.equal((await visitor.send(url, { half: '/answer' })).location, `${WIKI}/`);
  assert.equal(identityOf(await visitor.send(`${WIKI}/`, { half: '/verdict' })).user, user.id);
  refused(await visitor.fetch(`${WIKI}/`, { half: '/answer' }), 503, 'temporarily_unavailable');
});

test('a database outage is a 503', async (t) => {
  const { user, visitor } = await world();
  await visitor.enter(user);
  const down = Object.assign(new Error('connect ECONNREFUSED'), { code: 'ECONNREFUSED' });
  t.mock.method(pg.Pool.prototype, 'connect', (done) => (done ? done(down) : Promise.reject(down)));
  for (const half of ['', '/verdict', '/answer'])
    refused(await visitor.fetch(`${WIKI}/`, { half }), 503, 'temporarily_unavailable');
});

test('a proxy that is set up wrongly is refused, with the cause', async () => {
  const { tenant, visitor } = await world();
  for (const part of ['Method', 'Proto', 'Host', 'Uri', 'For']) {
    const answer = await visitor.fetch(`${WIKI}/`, { headers: { [`x-forwarded-${part.toLowerCase()}`]: '' } });
    assert.equal(await tenant.cause(refused(answer, 400, 'invalid_request')), `the proxy sent no X-Forwarded-${part}`);
  }
  refused(await new Visitor(tenant, { client_id: 'nobody' }).fetch(), 401, 'invalid_client');
  refused(await new Visitor(tenant, await tenant.client()).fetch(), 403, 'origin_not_allowed');
  const { reference } = (await checkFrom('192.0.2.1', visitor)).json().error;
  assert.match(await tenant.cause(reference), /192.0.2.1, which is not in LINTEL_TRUSTED_PROXIES/);
});

test('only checks that fail count towards the volume limit', async () => {
  const { user, visitor } = await world();
  visitor.address = '203.0.113.8';
  await visitor.enter(user);
  await times(3000, () => checkFrom('127.0.0.1', visitor));
  refused(await visitor.fetch(`${OTHER}/`), 429, 'rate_limited');
  ok(await visitor.fetch());
});

test('a client whose rules forward auth could not keep is refused by name', async () => {
  const tenant = await lintel.tenant();
  const origins = ['https://*.example', 'https://a.example/', 'https://a.example:443', 'app://a.example'];
  for (const [patch, message] of [
    [{ first_party: false }, /needs first_party/],
    [{ require_organization: true }, /combined with require_organization/],
    [{ default_max_age: 0 }, /combined with default_max_age/],
    [{ default_acr_values: [unique()] }, /combined with default_acr_values/],
    [{ subject_type: 'pairwise' }, /combined with a pairwise/],
    ...origins.map((origin) => [{ forward_auth_origins: [origin] }, /forward_auth_origins.*origin/]),
  ]) {
    const answer = await tenant.admin('POST', '/clients', {
      first_party: true,
      forward_auth_origins: [WIKI],
      ...patch,
    });
    refused(answer, 400, 'invalid_request');
    assert.match(answer.body.error.message, message);
  }
});
