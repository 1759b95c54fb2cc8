import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Account, follow, followAtOnce, scan, visibleText } from './support/account.js';
import { Agent } from './support/agent.js';
import { timeTravel } from './support/lintel.js';
import { startLintelWithMessages } from './support/messages.js';
import { times } from './support/servers.js';
import { MOBILE, ok, refused, totp, unique } from './support/tenant.js';
import { upload } from './support/uploads.js';

const { lintel, smtp, settled } = await startLintelWithMessages();
const world = (tenant) => lintel.world({ tenant, client: MOBILE });
const NEW = 'several unrelated words';

async function forget(tenant, client, login) {
  const { agent, page } = await tenant.authorize(client);
  return { agent, sent: await agent.submit(await agent.open(page.link('forgot-password')), { login }) };
}

async function resetLink({ tenant, client, user }) {
  ok(await tenant.direct('/password/forgot', client, { email: user.email }));
  return (await smtp.next(user.email, /^Reset/)).link;
}

test('a new password needs length and must not be common, and nothing else', async () => {
  const { tenant, client } = await world({ signup: 'open', password_min_length: 10 });
  const email = `${unique()}@example.com`;
  const faults = {
    'nine char': /10 characters/,
    '🔑🔒🔑🔒🔑🔒🔑🔒🔑': /10 characters/,
    Password123: /too common/,
    QWERTYUIOP: /too common/,
    zzzzzzzzzzzzzz: /too common/,
    [email.toUpperCase()]: /differ from the email/,
  };
  for (const [password, message] of Object.entries(faults)) {
    for (const answer of [
      await tenant.direct('/signup', client, { email, password }),
      await tenant.admin('POST', '/users', { email, password }),
    ]) {
      refused(answer, 400, 'invalid_request');
      assert.match(answer.body.error.message, message);
    }
  }
  for (const password of ['only lower case', '839201746512', '我的密码是十个汉字长度']) {
    ok(await tenant.direct('/signup', client, { username: unique(), password }));
  }
});

test('a reset ends every session and refresh token, starts none, and is announced', async () => {
  const { tenant, client, user } = await world();
  const earlier = await tenant.tokens(client, user);
  const { agent } = await forget(tenant, client, user.email.toUpperCase());
  const { link } = await smtp.next(user.email, /^Reset/);
  await scan(link);
  assert.match((await follow(link, { password: 'iloveyou' }, agent)).problem, /too common/);
  ok(await tenant.signIn(client, user));

  const login = await follow(link, { password: NEW }, agent);
  assert.deepEqual([login.step, await tenant.list('/sessions')], ['login', []]);
  assert.match(login.notice, /is changed/);
  refused(await tenant.refresh(client, earlier.refresh_token), 400, 'invalid_grant');
  refused(await tenant.signIn(client, user), 401, 'invalid_credentials');
  assert.ok((await agent.logIn(login, { ...user, password: NEW })).params.code);
  await smtp.next(user.email, /password .* was changed/);
});

test('asking for a reset looks the same with or without an account, limits included', async () => {
  const { tenant, client, user } = await world();
  const [nobody, suspended] = [`${unique()}@example.com`, (await tenant.user({ suspended: true })).email];
  const seen = [];
  for (const email of [user.email, nobody, suspended]) {
    const statuses = [];
    const { sent } = await forget(tenant, client, email);
    for (let index = 0; index < 5; index++)
      statuses.push((await tenant.direct('/password/forgot', client, { email })).status);
    seen.push([visibleText(sent, email), statuses]);
  }
  assert.deepEqual(seen, [seen[0], seen[0], seen[0]]);
  assert.deepEqual(seen[0][1], [204, 204, 204, 204, 429]);
  await settled();
  assert.deepEqual(
    [user.email, nobody, suspended].map((to) => smtp.unread(to).length),
    [5, 0, 0],
  );
  assert.deepEqual(
    new Set((await tenant.list('/audit?type=message.withheld')).map(({ cause }) => cause)),
    new Set(['no user has that email', 'the user is suspended']),
  );
});

test('a reset link sent ten times at once sets one password, and ends the other links', async () => {
  const scene = await world();
  const [link, other] = [await resetLink(scene), await resetLink(scene)];
  const winner = await followAtOnce(link, (index) => ({ password: `${NEW} ${index}` }));
  ok(await scene.tenant.signIn(scene.client, { ...scene.user, password: `${NEW} ${winner}` }));
  assert.equal((await new Agent().open(other)).refusal, 'invalid_link');
});

test('a reset link is refused when late, for another email, from another origin, or by the gate', async (t) => {
  const scene = await world();
  const { tenant, client, user } = scene;
  const agent = new Agent({ address: '203.0.113.7' });
  const page = await agent.open(await resetLink(scene));
  const send = async (headers) => (await agent.submit(page, { password: NEW }, { headers })).refusal;
  assert.equal(await send({ origin: 'https://evil.example' }), 'invalid_form');
  for (const [path, patch, undo, code] of [
    [`/users/${user.id}`, { ip_allowlist: ['198.51.100.1'] }, { ip_allowlist: [] }, 'ip_blocked'],
    [`/users/${user.id}`, { email: `${unique()}@example.com` }, { email: user.email }, 'invalid_link'],
    ['', { password_reset: false }, { password_reset: true }, 'method_not_offered'],
  ]) {
    await tenant.patch(path, patch);
    assert.equal(await send(), code);
    await tenant.patch(path, undo);
  }
  timeTravel(t)(3601);
  assert.equal(await send(), 'invalid_link');
  ok(await tenant.signIn(client, user));
});

test('a reset skips no second factor: not for an unverified email, and not on a trusted device', async () => {
  const { tenant, client } = await world({ signup: 'open' });
  const user = { email: `${unique()}@example.com`, password: unique('pass ') };
  ok(await tenant.direct('/signup', client, user));
  const { secret } = await tenant.enrol(client, user);
  const { agent, page } = await tenant.authorize(client, user);
  await agent.submit(page, { code: await totp(secret, 1), trust: '1' });

  await follow(await resetLink({ tenant, client, user }), { password: NEW }, agent);
  assert.equal((await tenant.authorize(client, { ...user, password: NEW }, { agent })).page.step, 'code');
  refused(await tenant.signIn(client, { ...user, password: NEW }), 403, 'mfa_required');
  assert.equal((await tenant.list(`/users?email=${user.email}`))[0].email_verified, false);
});

test('a mailbox that has reset the password cannot also be the second factor, until another has passed', async () => {
  const scene = await world();
  const { tenant, client, user } = scene;
  const [recovery] = await (await Account.of(tenant, user)).addCodes('email', smtp, user.email);
  await follow(await resetLink(scene), { password: NEW });
  const challenge = async () => (await tenant.signIn(client, { ...user, password: NEW })).body.error;

  const { mfa_token, methods } = await challenge();
  assert.deepEqual(methods, ['recovery_code']);
  const reference = refused(
    await tenant.direct('/mfa/send', client, { mfa_token, method: 'email' }),
    403,
    'method_not_offered',
  );
  assert.match(await tenant.cause(reference), /cannot count twice/);
  ok(await tenant.direct('/mfa/verify', client, { mfa_token, code: recovery }));
  assert.deepEqual((await challenge()).methods, ['email', 'recovery_code']);
});

test('an export and an import do not turn the mailbox that reset a password into its second factor', async () => {
  const scene = await world();
  const { tenant, user } = scene;
  await (await Account.of(tenant, user)).addCodes('email', smtp, user.email);
  async function methodsAfterMoving(password) {
    const other = await world();
    ok(await upload(other.tenant, { 'users.ndjson': ok(await tenant.admin('GET', '/user-export')) }));
    return (await other.tenant.signIn(other.client, { ...user, password })).body.error.methods;
  }
  assert.deepEqual(await methodsAfterMoving(user.password), ['email', 'recovery_code']);
  await follow(await resetLink(scene), { password: NEW });
  assert.deepEqual(await methodsAfterMoving(NEW), ['recovery_code']);
});

test('after a reset by mail, the mailbox cannot be enrolled as the second factor of that sign-in', async () => {
  const scene = await world({ mfa: 'required' });
  const { tenant, client, user } = scene;
  assert.ok((await tenant.authorize(client, user)).page.link('method-email'));
  await follow(await resetLink(scene), { password: NEW });
  const { agent, page } = await tenant.authorize(client, { ...user, password: NEW });
  assert.equal(page.link('method-email'), undefined);
  assert.ok((await agent.open(`${page.url}&method=email`)).secret);
});

test('an admin can mail a reset link where people cannot ask for one', async () => {
  const { tenant, client, user } = await world({ password_reset: false });
  assert.equal((await tenant.authorize(client)).page.link('forgot-password'), undefined);
  refused(await tenant.direct('/password/forgot', client, { email: user.email }), 403, 'method_not_offered');
  ok(await tenant.admin('POST', `/users/${user.id}/password-reset`));
  assert.equal((await follow((await smtp.next(user.email)).link, { password: NEW })).title, 'Your password is changed');
  ok(await tenant.signIn(client, { ...user, password: NEW }));
});

test('changing the password keeps this session and its tokens, and ends all others', async () => {
  const { tenant, client, user } = await world();
  const [here, there] = [await tenant.tokens(client, user), await tenant.tokens(client, user)];
  const account = new Account(tenant, here.agent);
  assert.match((await account.fill('/password', { password: NEW })).notice, /is changed/);
  ok(await tenant.refresh(client, here.refresh_token));
  refused(await tenant.refresh(client, there.refresh_token), 400, 'invalid_grant');
  assert.deepEqual(
    [await tenant.isSignedIn(client, here.agent), await tenant.isSignedIn(client, there.agent)],
    [true, false],
  );
  await smtp.next(user.email, /password .* was changed/);
});

test('a forced change comes after the second factor, and before any session', async () => {
  const { tenant, client, user } = await world();
  const { secret } = await tenant.enrol(client, user);
  await tenant.patch(`/users/${user.id}`, { must_change_password: true });
  const { agent, page } = await tenant.authorize(client, user);
  assert.equal((await agent.submit(page, { step: 'new_password', password: NEW })).step, 'code');
  const change = await agent.submit(page, { code: await totp(secret, 1) });
  assert.equal(change.step, 'new_password');
  assert.equal(await tenant.isSignedIn(client, agent), false);
  assert.match((await agent.submit(change, { password: user.password })).problem, /differ from the old/);
  assert.ok((await agent.submit(change, { password: NEW })).params.code);
  assert.equal(ok(await tenant.admin('GET', `/users/${user.id}`)).must_change_password, false);
});

test('an old session cannot answer a forced change without signing in again', async (t) => {
  const { tenant, client, user } = await world();
  const { agent } = await tenant.tokens(client, user);
  await tenant.patch(`/users/${user.id}`, { must_change_password: true });
  timeTravel(t)(16 * 60);
  assert.equal(await tenant.isSignedIn(client, agent), false);
  const { page } = await tenant.authorize(client, undefined, { agent });
  assert.equal(page.step, 'login');
  assert.equal((await agent.logIn(page, user)).step, 'new_password');
});

test('the direct API answers a forced change with a token that works once, and for nothing else', async () => {
  const { tenant, client, user } = await world();
  await tenant.patch(`/users/${user.id}`, { must_change_password: true });
  const answer = await tenant.signIn(client, user);
  refused(answer, 403, 'password_change_required');
  const { change_token } = answer.body.error;
  refused(await tenant.direct('/mfa/enroll', client, { mfa_token: change_token }), 401, 'invalid_credentials');
  refused(
    await tenant.direct('/password/change', client, { change_token, new_password: 'password' }),
    400,
    'invalid_request',
  );
  const answers = await times(5, (index) =>
    tenant.direct('/password/change', client, { change_token, new_password: `${NEW} ${index}` }),
  );
  assert.deepEqual(answers.map(({ status }) => status).sort(), [200, 401, 401, 401, 401]);

  const guarded = await tenant.user();
  await tenant.enrol(client, guarded);
  await tenant.patch(`/users/${guarded.id}`, { must_change_password: true });
  const { mfa_token } = (await tenant.signIn(client, guarded)).body.error;
  refused(
    await tenant.direct('/password/change', client, { change_token: mfa_token, new_password: NEW }),
    401,
    'invalid_credentials',
  );
});

test('a tenant that has turned passwords off takes none', async () => {
  const { tenant, client, user } = await world({ sign_in_methods: ['email'], signup: 'open' });
  const { page } = await tenant.authorize(client, user);
  assert.equal(page.refusal, 'method_not_offered');
  assert.doesNotMatch(page.html, /name="password"|forgot-password/);
  refused(await tenant.signIn(client, user), 403, 'method_not_offered');
  refused(await tenant.direct('/signup', client, { username: unique(), password: NEW }), 403, 'method_not_offered');
});
