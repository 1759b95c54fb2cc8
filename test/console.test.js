import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ORDERS, shop } from './support/access.js';
import { innerOf, linksOf, newAdmin, textOf } from './support/console.js';
import { startLintel } from './support/lintel.js';
import { fill, furnish, operationsOf } from './support/routes.js';
import { ok, refused, unique } from './support/tenant.js';

const lintel = await startLintel();
const operator = await newAdmin(lintel.at('admin'));
const rootOf = ({ slug }) => `/tenants/${slug}`;
const read = async (tenant, path) => ok(await tenant.admin('GET', path));

const MARKUP = `<x-evil a="1">'&`;
const PNG = Buffer.from(
  'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8BQDwAEhQGAhKmMIQAAAABJRU5ErkJggg==',
  'base64',
);

test('links lead to every operation of the admin API and each of its fields, and markup in names stays text', async (t) => {
  const { tenant, ids } = await furnish(t, lintel, 'google');
  const named = {
    '': 'name',
    [`/clients/${ids.clients}`]: 'client_name',
    [`/users/${ids.users}`]: 'name',
    [`/apis/${ids.apis}`]: 'name',
    '/upstreams/google': 'name',
    [`/roles/${ids.roles}`]: 'description',
    [`/organizations/${ids.organizations}`]: 'name',
    [`/api-keys/${ids['api-keys']}`]: 'name',
    [`/invitations/${ids.invitations}`]: 'name',
  };
  for (const [path, field] of Object.entries(named)) await tenant.patch(path, { [field]: MARKUP });
  await tenant.patch(`/users/${ids.users}`, { email: '<x-evil>@example.com', metadata: { '</textarea><x-evil>': 1 } });
  await tenant.patch(`/clients/${ids.clients}`, { redirect_uris: ['https://app.example/</pre><x-evil>'] });
  await tenant.create('/groups', { name: `a/${MARKUP}` });
  await tenant.post('/token', { client_id: MARKUP }, { grant_type: 'client_credentials' });

  const pages = new Map();
  const root = operator.base + rootOf(tenant);
  const queue = new Set([`${root}/overview`]);
  const isOurs = (href) =>
    [root, `${operator.base}/refusals/`, `${operator.base}/tenants?`, `${operator.base}/config`].some((start) =>
      href.startsWith(start),
    );
  for (const url of queue.add(`${operator.base}/tenants`)) {
    const page = await operator.open(url);
    assert.equal(page.status, 200, `${url}: ${page.problem}`);
    if (page.title) assert.ok(!page.html.includes('<x-evil'), url);
    pages.set(url.replace(/\?(days|format)=.*/, ''), page);
    for (const href of linksOf(page).filter(isOurs)) queue.add(href);
  }
  assert.ok([...pages.values()].filter((page) => textOf(page).includes(MARKUP)).length > 20);

  for (const { method, path, fields } of await operationsOf(lintel)) {
    // These are the command line's own.
    if (['/diagnosis', '/recovery-links'].includes(path)) continue;
    const own =
      {
        '/refusals/{reference}': /\/refusals\/\w+$/,
        '/tenants/{tenant}/users/{id}/claims/{client}': /\/claims$/,
      }[path] ??
      (path.startsWith('/config/') && /\/config$/);
    if (own) {
      assert.ok(
        [...pages.keys()].some((url) => own.test(url)),
        path,
      );
      continue;
    }
    const url =
      operator.base +
      fill(path, () => ids) +
      (['POST', 'DELETE'].includes(method) ? `?do=${method.toLowerCase()}` : '');
    assert.ok(pages.has(url), `no link leads to ${method} ${path}`);
    const { html } = pages.get(url);
    for (const field of fields) assert.ok(html.includes(` name="${field}"`), `${method} ${path} lacks ${field}`);
    if (method === 'DELETE') assert.match(html, /class="warning">\w/, `${path} does not say what is lost`);
  }

  // No form, sent as it stands, takes its own rendering of a value for a change.
  for (const page of [...pages.values()].filter(({ html }) => />Save</.test(html)))
    assert.equal((await operator.fill(page)).notice, 'Nothing was changed.', page.url);
});

test("a form sends each kind of value, and only what was changed, so that another admin's change stays", async () => {
  const tenant = await lintel.tenant({ session_idle_seconds: 60, account_deletion: true });
  const page = await operator.at(rootOf(tenant));
  await tenant.patch('', { name: 'Renamed meanwhile' });
  const saved = await operator.fill(page, {
    signup: 'domains',
    signup_domains: ' one.example \r\n\r\ntwo.example\r\n',
    require_verified_email: 'yes',
    account_deletion: [],
    sign_in_methods: ['password', 'passkey', 'email', 'sms'],
    password_min_length: '12',
    session_idle_seconds: '',
    claims: '{"plan": {"metadata": "plan"}}',
    logo: new Blob([PNG]),
  });
  assert.equal(saved.notice, 'Saved.');
  const wanted = {
    name: 'Renamed meanwhile',
    signup: 'domains',
    signup_domains: ['one.example', 'two.example'],
    require_verified_email: true,
    account_deletion: false,
    sign_in_methods: ['password', 'passkey', 'email', 'sms'],
    password_min_length: 12,
    session_idle_seconds: null,
    claims: { plan: { metadata: 'plan' } },
    logo: `data:image/png;base64,${PNG.toString('base64')}`,
  };
  assert.partialDeepStrictEqual(await read(tenant, ''), wanted);
  await operator.fill(saved, { 'logo.remove': 'yes' });
  assert.equal((await read(tenant, '')).logo, null);
});

test('a mistake is named beside its field, what was typed is kept, and nothing is saved', async () => {
  const tenant = await lintel.tenant();
  const before = await read(tenant, '');
  for (const [field, typed, fault] of [
    ['ip_allowlist', '10.0.0.1\r\nnonsense', /^Line 2 must be an IP address/],
    ['password_min_length', '1,000', /whole number/],
    ['claims', '{', /not JSON/],
    ['claims', '['.repeat(20_000) + ']'.repeat(20_000), /nested more than/],
    ['color', 'red', /such as #2450c8/],
    ['logo', new Blob(['no image']), /not an image/],
  ]) {
    const page = await operator.act(rootOf(tenant), { name: 'Typed', [field]: typed });
    assert.equal(page.status, 400, field);
    assert.match(innerOf(page, `field-${field}-fault`), fault);
    assert.match(page.html, /name="name"[^>]* value="Typed"/);
  }
  assert.equal((await operator.act(rootOf(tenant), { logo: new Blob([Buffer.alloc(300_000)]) })).status, 413);
  assert.deepEqual(await read(tenant, ''), before);
  const user = await operator.act(`${rootOf(tenant)}/users?do=post`, {
    email: 'nonsense',
    password: 'never shown again',
  });
  assert.ok(innerOf(user, 'field-email-fault') && !user.html.includes('never shown again'));
});

test('a name that is taken, or a change that is refused after its yes, leaves the form filled in', async () => {
  const { tenant, user } = await lintel.world();
  const [other, path] = [await tenant.user(), `${rootOf(tenant)}/users/${user.id}`];
  const taken = { name: 'Typed', email: other.email };
  for (const [page, field, fault] of [
    [await operator.act(`${rootOf(tenant)}/users?do=post`, taken), 'email', /already in use/],
    [await operator.fill(await operator.act(path, taken)), 'email', /already in use/],
    [await operator.act(path, { name: 'Typed', password: 'short' }), 'password', /8 characters/],
    [
      await operator.act(path, { name: 'Typed', password: 'a new one', 'password.remove': 'yes' }),
      'password',
      /not both/,
    ],
  ]) {
    assert.match(innerOf(page, `field-${field}-fault`), fault);
    assert.match(page.html, /name="name"[^>]* value="Typed"/);
  }
});

test('a broken upload is refused as such', async () => {
  const cutOff = '--x\r\nContent-Disposition: form-data; name="logo"; filename="a"\r\n\r\nb';
  for (const [boundary, body] of [
    ['', cutOff],
    ['; boundary=x', cutOff],
    ['; boundary=x', 'nonsense'],
  ]) {
    const headers = { 'content-type': `multipart/form-data${boundary}` };
    const page = await operator.at('/tenants/default?do=patch', { method: 'POST', headers, body });
    assert.deepEqual([page.status, page.refusal], [400, 'invalid_request']);
  }
});

test('an old page or an old yes does not silently undo what happened since', async () => {
  const { tenant, user } = await shop(lintel);
  const role = await operator.at(`${rootOf(tenant)}/roles/clerk`);
  await tenant.patch('/roles/clerk', { permissions: { [ORDERS]: ['read'] } });
  const stale = await operator.fill(role, { permissions: [`${ORDERS} write`, `${ORDERS} refund`] });
  assert.match(textOf(stale), /Permissions was changed after you opened the page/);
  assert.deepEqual((await read(tenant, '/roles/clerk')).permissions, { [ORDERS]: ['read'] });

  const path = `/users/${user.id}`;
  const asked = await operator.act(rootOf(tenant) + path, { suspended: 'yes' });
  await operator.fill(asked);
  await tenant.patch(path, { suspended: false });
  assert.match((await operator.fill(asked)).notice, /was sent before/);
  assert.equal((await read(tenant, path)).suspended, false);

  const deletion = await operator.at(`${rootOf(tenant)}/roles/viewer?do=delete`);
  await operator.fill(deletion);
  await tenant.create('/roles', { name: 'viewer' });
  await operator.fill(deletion);
  await read(tenant, '/roles/viewer');
});

test('stored spaces stay until they are taken out, odd names keep their pages, and no user is guessed', async () => {
  const { tenant, user } = await lintel.world({ user: { name: ' Ada ' } });
  const path = `/users/${user.id}`;
  const saved = await operator.act(rootOf(tenant) + path, { nickname: ' A ' });
  assert.partialDeepStrictEqual(await read(tenant, path), { name: ' Ada ', nickname: 'A' });
  await operator.fill(saved, { name: 'Ada' });
  assert.equal((await read(tenant, path)).name, 'Ada');

  const name = '/../a%2F?b#c%';
  const group = await operator.act(`${rootOf(tenant)}/groups?do=post`, { name });
  assert.equal(group.title, name);
  await tenant.create('/users', { id: user.email });
  const form = await operator.open(`${linksOf(group).find((href) => href.endsWith('/members'))}?do=post`);
  assert.match((await operator.fill(form, { user_id: user.email })).problem, /one user's ID and another's email/);
});

test('a secret is shown once, and a form that is sent twice at once makes one thing', async () => {
  const { tenant, user } = await shop(lintel);
  const form = await operator.at(`${rootOf(tenant)}/api-keys?do=post`);
  const typed = { name: 'Reports', user_id: user.email.toUpperCase(), api: ORDERS };
  const pages = await Promise.all([operator.fill(form, typed), operator.fill(form, typed)]);
  const [key, ...others] = await tenant.list('/api-keys');
  assert.deepEqual([key.user_id, others], [user.id, []]);
  assert.deepEqual(
    pages.flatMap((page) => innerOf(page, 'secret')?.slice(-4) ?? []),
    [key.ending],
  );
  assert.match(pages.find((page) => page.notice).notice, /was sent before/);

  const machine = await tenant.machine();
  const rotated = await operator.act(`${rootOf(tenant)}/clients/${machine.client_id}/secrets?do=post`, {
    overlap_seconds: '0',
  });
  ok(await tenant.ownToken({ ...machine, client_secret: innerOf(rotated, 'secret') }));
  refused(await tenant.ownToken(machine), 401, 'invalid_client');
  assert.ok(!lintel.logs.join().includes(innerOf(rotated, 'secret')));
});

test('permissions are ticked by API, and a role is given and taken away', async () => {
  const { tenant, user } = await shop(lintel);
  const root = rootOf(tenant);
  await operator.act(`${root}/roles?do=post`, { name: 'auditor', permissions: [`${ORDERS} read`, `${ORDERS} refund`] });
  assert.deepEqual((await read(tenant, '/roles/auditor')).permissions, { [ORDERS]: ['read', 'refund'] });
  const list = await operator.act(`${root}/users/${user.id}/roles?do=post`, { role: 'auditor' });
  assert.equal((await tenant.list(`/users/${user.id}/roles`)).length, 1);
  const asked = await operator.open(linksOf(list).find((href) => href.endsWith('do=delete')));
  assert.equal(asked.title, 'Take away: auditor?');
  await operator.fill(asked);
  assert.deepEqual(await tenant.list(`/users/${user.id}/roles`), []);
});

test('what needs mail is not offered without it, and the page says why', async () => {
  const { tenant, user } = await lintel.world();
  const reset = await operator.at(`${rootOf(tenant)}/users/${user.id}/password-reset?do=post`);
  assert.ok(textOf(reset).includes('until SMTP_URL') && !reset.html.includes('id="continue"'));
  assert.match(innerOf(await operator.at(rootOf(tenant)), 'field-signup-hint'), /until SMTP_URL/);
});

test('a config file is planned, applied after a yes if the plan still holds, and downloaded', async () => {
  const slug = unique('t');
  const tenant = lintel.at(slug);
  const yaml = (more = '') => `tenants:\r\n  - slug: ${slug}\r\n    groups: [{ name: a }]\r\n${more}`;
  const plan = (text, more) => operator.act('/config', { file: new Blob([`\ufeff${text}`]), ...more });
  const planned = await plan(yaml('    clients: [{ client_id: job, grant_types: [client_credentials] }]'));
  assert.match(innerOf(planned, 'outcome'), /\+ client job.*Plan: 3 to create/s);
  refused(await tenant.admin('GET', ''), 404, 'tenant_not_found');
  const [, client_secret] = /client_secret: (\S+)/.exec(innerOf(await operator.fill(planned), 'outcome'));
  ok(await tenant.ownToken({ client_id: 'job', client_secret, token_endpoint_auth_method: 'client_secret_basic' }));

  await tenant.create('/groups', { name: 'b' });
  const pruning = await plan(yaml(), { prune: 'yes' });
  await tenant.create('/groups', { name: 'c' });
  const again = await operator.fill(pruning);
  assert.match(textOf(again), /changed since.*- group b.*- group c/);
  assert.equal((await tenant.list('/groups')).length, 3);
  await operator.fill(again);
  assert.equal((await tenant.list('/groups')).length, 1);

  const { html: exported } = await operator.at(`/config/export?tenant=${slug}`);
  assert.equal(innerOf(await plan(exported, { prune: 'yes' }), 'outcome'), 'No changes.');
  assert.match((await plan(yaml('    nonsense: 1'))).problem, /line 4: tenants.0.nonsense: no such field/);
  // The server's own environment is not the admin's to read.
  assert.match((await plan(yaml(['    name: $', '{PATH}'].join('')))).problem, /PATH is not set.*lintel apply/);
});

test('lists are searched and paged', async () => {
  const tenant = await lintel.tenant();
  await Promise.all(Array.from({ length: 52 }, (_, index) => tenant.create('/groups', { name: `team ${index + 10}` })));
  await tenant.create('/groups', { name: 'x-other' });
  const namesOn = (page) => textOf(page).match(/team \d+|x-other/g);
  const first = await operator.at(`${rootOf(tenant)}/groups?q=TEAM`);
  assert.equal(namesOn(first).length, 50);
  const second = await operator.open(first.link('next-page'));
  assert.deepEqual([namesOn(second), second.link('next-page')], [['team 60', 'team 61'], undefined]);
  const faulty = await operator.at(`${rootOf(tenant)}/audit?since=yesterday`);
  assert.match(innerOf(faulty, 'field-since-fault'), /Must be a date/);
});

test('deleting a tenant says what it holds, and needs its slug typed', async () => {
  const { tenant } = await lintel.world();
  const page = await operator.at(`${rootOf(tenant)}?do=delete`);
  assert.match(textOf(page), /Users: 1\. Apps: 1\. All its users/);
  assert.equal((await operator.fill(page, { slug: 'another' })).status, 400);
  await read(tenant, '');
  assert.equal((await operator.fill(page, { slug: tenant.slug })).notice, 'Deleted.');
  refused(await tenant.admin('GET', ''), 404, 'tenant_not_found');
});

test('a change that loses something is asked about first, and the yes holds for that page alone', async () => {
  const { tenant, client, user } = await lintel.world();
  const root = rootOf(tenant);
  for (const body of [{ id: 'all' }, { id: 'east', parent: 'all' }]) await tenant.create('/organizations', body);
  const paths = ['', `/clients/${client.client_id}`, `/users/${user.id}`, '/keys', '/organizations'];
  const state = () => Promise.all(paths.map((path) => read(tenant, path)));
  for (const [path, typed, warning] of [
    [`/users/${user.id}`, { password: 'a new long password' }, /signed out everywhere/],
    [`/users/${user.id}`, { suspended: 'yes' }, /Every session and token of this user ends/],
    [`/clients/${client.client_id}`, { client_secret: 'another' }, /stops working at once/],
    [`/users/${user.id}`, { email: 'new@example.com' }, /email will not count as verified/],
    [`/clients/${client.client_id}`, { token_endpoint_auth_method: 'none' }, /secret is deleted/],
    ['/organizations/east', { parent: '' }, /lose the roles/],
    ['', { session_idle_seconds: '60' }, /past the new limit end at once/],
    ['', { audit_retention_days: '7' }, /more than 7 days old will be deleted/],
    ['', { sign_in_methods: ['passkey'] }, /rely on password or email/],
    ['/keys/rotate?do=post', { immediate: 'yes' }, /withdrawn now/],
    ['', { suspended: 'yes' }, /of this tenant ends/],
  ]) {
    const before = await state();
    const asked = await operator.act(root + path, typed);
    assert.match(textOf(asked), warning);
    assert.ok(!asked.html.includes('a new long password'));
    const body = new URLSearchParams(asked.forms.at(-1).fields);
    assert.equal((await operator.at('/tenants/default?do=patch', { method: 'POST', body })).refusal, 'invalid_form');
    assert.deepEqual(await state(), before);
    await operator.fill(asked);
    assert.notDeepEqual(await state(), before, path);
  }
});

test('an allowlist shows the address that Lintel sees, and warns before it locks the admin out', async () => {
  const tenant = await lintel.tenant({ console_mfa: 'optional' });
  const admin = await newAdmin(tenant, ['all'], { address: '203.0.113.7' });
  const page = await admin.at(rootOf(tenant));
  assert.match(innerOf(page, 'field-ip_allowlist-hint'), /Lintel sees you at 203\.0\.113\.7\.$/);
  assert.equal((await admin.fill(page, { ip_allowlist: '203.0.113.0/24' })).notice, 'Saved.');

  const elsewhere = { ip_allowlist: '198.51.100.0/24' };
  const other = await tenant.user();
  assert.match(
    textOf(await admin.act(`${rootOf(tenant)}/users/${other.id}`, elsewhere)),
    /This user cannot sign in from here/,
  );
  assert.match(
    textOf(await admin.act(`${rootOf(tenant)}/users/${admin.user.id}`, elsewhere)),
    /You will be locked out/,
  );
  const asked = await admin.act(rootOf(tenant), elsewhere);
  assert.match(textOf(asked), /203\.0\.113\.7, which the allowlist leaves out\. You will be locked out/);
  assert.equal((await admin.fill(asked)).refusal, 'ip_blocked');
});

test('the overview charts sign-ins, active users and refusals by cause, and a reference leads to its mend', async () => {
  const tenant = await lintel.tenant();
  const overview = () => operator.at(`${rootOf(tenant)}/overview`);
  assert.doesNotMatch(textOf(await overview()), /Done/);
  const [client, user] = [await tenant.client(), await tenant.user()];
  for (const person of [user, user, await tenant.user()]) await tenant.tokens(client, person);
  await lintel.sql(
    `update audit_events set at = at - interval '2 days' where id = (select max(id) from audit_events where type = 'sign_in')`,
  );
  // That rewrote a day which the first overview had counted for good.
  await lintel.sql('delete from sign_in_counts');
  const wrong = await tenant.authorize(client, user, { redirect_uri: `${client.redirect_uris[0]}/` });

  const page = await overview();
  const tips = [...page.html.matchAll(/<title>[\d-]{10}: (.*?)<\/title>/g)].map(([, tip]) => tip);
  const { title, mend } = ok(await lintel.admin('GET', `/refusals/${wrong.page.reference}`));
  assert.deepEqual(tips, ['Sign-ins, 1', 'Sign-ins, 2', 'Active users, 1', 'Active users, 1', `${title}, 1`]);
  assert.match(
    textOf(page),
    /Register an app Done Turn on Google Optional.* Add a user Done Try a sign-in Done .*Set SMTP_URL/,
  );

  await tenant.post('/token', { client_id: unique() }, { grant_type: 'client_credentials' });
  const log = await operator.open(linksOf(page).find((href) => href.includes('reason=')));
  assert.deepEqual(
    linksOf(log).filter((href) => href.includes('/refusals/')),
    [`${operator.base}/refusals/${wrong.page.reference}`],
  );
  const explained = await operator.at(`/refusals?reference=invalid_request+·+Reference+${wrong.page.reference}`);
  assert.deepEqual([explained.title, innerOf(explained, 'mend')], [title, mend]);
  assert.match((await operator.at('/refusals?reference=what')).problem, /no reference/);
});
