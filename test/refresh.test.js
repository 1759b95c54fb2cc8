import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeJwt } from 'jose';
import { startLintel, timeTravel } from './support/lintel.js';
import { times } from './support/servers.js';
import { ok, refused } from './support/tenant.js';

const lintel = await startLintel();

async function signedIn(given) {
  const { tenant, client, user } = await lintel.world(given);
  const tokens = await tenant.tokens(client, user);
  return { tenant, client, user, tokens, refresh: (token, more) => tenant.refresh(client, token, more) };
}

test('offline_access needs no prompt=consent, and a refresh may repeat or narrow its scope', async () => {
  const { tokens, refresh } = await signedIn();
  const repeated = ok(await refresh(tokens.refresh_token, { scope: 'openid email offline_access' }));
  const narrowed = ok(await refresh(repeated.refresh_token, { scope: 'openid' }));
  assert.deepEqual([narrowed.scope, decodeJwt(narrowed.id_token).email], ['openid', undefined]);
  refused(await refresh(narrowed.refresh_token, { scope: 'openid phone' }), 400, 'invalid_scope');
  assert.equal(ok(await refresh(narrowed.refresh_token)).scope, 'openid email offline_access');
});

test('a client without the refresh_token grant gets no refresh token', async () => {
  const { tokens } = await signedIn({ client: { grant_types: ['authorization_code'] } });
  assert.deepEqual([tokens.refresh_token, tokens.scope], [undefined, 'openid email']);
});

test('a refreshed ID token keeps the sign-in, has no nonce, and shows the profile as it is now', async (t) => {
  const { tenant, user, tokens, refresh } = await signedIn();
  await tenant.patch(`/users/${user.id}`, { email: 'new@example.com' });
  timeTravel(t)(600);
  const before = decodeJwt(tokens.id_token);
  const after = decodeJwt(ok(await refresh(tokens.refresh_token)).id_token);
  assert.deepEqual([after.auth_time, after.sid, after.amr], [before.auth_time, before.sid, before.amr]);
  assert.deepEqual([after.nonce, after.email, after.email_verified], [undefined, 'new@example.com', false]);
});

test('a retry within the grace window gets the same successor, counted from first use', async (t) => {
  const { tokens, refresh } = await signedIn();
  const travel = timeTravel(t);
  travel(3600);
  const first = ok(await refresh(tokens.refresh_token));
  const second = ok(await refresh(first.refresh_token));
  travel(20);
  const retry = ok(await refresh(tokens.refresh_token));
  assert.equal(retry.refresh_token, first.refresh_token);
  assert.notEqual(first.refresh_token, tokens.refresh_token);
  ok(await refresh(second.refresh_token));
  travel(15);
  refused(await refresh(tokens.refresh_token), 400, 'invalid_grant');
});

test('a token twenty rotations back can still be in grace, and one further back cannot', async () => {
  const { tokens, refresh } = await signedIn();
  const issued = [tokens.refresh_token];
  while (issued.length < 22) issued.push(ok(await refresh(issued.at(-1))).refresh_token);
  assert.equal(ok(await refresh(issued[1])).refresh_token, issued[2]);
  refused(await refresh(issued[0]), 400, 'invalid_grant');
});

test('a repeat after the grace window ends the family, and is audited', async (t) => {
  const { tenant, user, tokens, refresh } = await signedIn();
  const next = ok(await refresh(tokens.refresh_token));
  timeTravel(t)(31);
  assert.match(await tenant.cause(refused(await refresh(tokens.refresh_token), 400, 'invalid_grant')), /grace window/);
  refused(await refresh(next.refresh_token), 400, 'invalid_grant');
  refused(await tenant.userinfo(next.access_token), 401, 'invalid_token');
  assert.deepEqual(
    (await tenant.list('/audit?type=refresh_token.reused')).map(({ user_id }) => user_id),
    [user.id],
  );
});

test('with no grace window, parallel refreshes have one winner and end the family', async () => {
  const { tokens, refresh } = await signedIn({ tenant: { refresh_grace_seconds: 0 } });
  const winners = (await times(8, () => refresh(tokens.refresh_token))).filter(({ status }) => status === 200);
  assert.equal(winners.length, 1);
  refused(await refresh(winners[0].body.refresh_token), 400, 'invalid_grant');
});

test('another client cannot use a refresh token, nor can its holder forge a later one, and neither ends it', async () => {
  const { tenant, tokens, refresh } = await signedIn();
  refused(await tenant.refresh(await tenant.client(), tokens.refresh_token), 400, 'invalid_grant');
  refused(await refresh(tokens.refresh_token.replace('~1~', '~2~')), 400, 'invalid_grant');
  ok(await refresh(tokens.refresh_token));
});

test("a refresh token expires when left unused, and outlives its session's expiry", async (t) => {
  const { tokens, refresh } = await signedIn({
    tenant: { session_ttl_seconds: 60 },
    client: { refresh_token_ttl_seconds: 100 },
  });
  const travel = timeTravel(t);
  travel(90);
  const first = ok(await refresh(tokens.refresh_token));
  travel(90);
  const second = ok(await refresh(first.refresh_token));
  travel(102);
  refused(await refresh(second.refresh_token), 400, 'invalid_grant');
});

test("narrowing a client's scope narrows its next refresh", async () => {
  const { tenant, client, tokens, refresh } = await signedIn();
  await tenant.patch(`/clients/${client.client_id}`, { scope: 'openid offline_access' });
  assert.equal(ok(await refresh(tokens.refresh_token)).scope, 'openid offline_access');
});

test('a refresh token ends when its API, its offline_access or its consent is taken away', async () => {
  const { tenant, client, user, tokens, refresh } = await signedIn();
  const api = ok(await tenant.admin('POST', '/apis', { identifier: 'https://api.example' }));
  const forApi = await tenant.tokens(client, user, { resource: api.identifier });
  ok(await tenant.admin('DELETE', `/apis/${api.id}`));
  refused(await refresh(forApi.refresh_token), 400, 'invalid_grant');

  await tenant.patch(`/clients/${client.client_id}`, { scope: 'openid' });
  refused(await refresh(tokens.refresh_token), 400, 'invalid_grant');
  await tenant.patch(`/clients/${client.client_id}`, { scope: null });
  const { refresh_token } = ok(await refresh(tokens.refresh_token));
  ok(await tenant.admin('DELETE', `/users/${user.id}/consents/${client.client_id}`));
  refused(await refresh(refresh_token), 400, 'invalid_grant');
});

test('a refresh token outlives a change of LINTEL_URL', async (t) => {
  const { tenant, client, tokens } = await signedIn();
  const { DATABASE_URL, LINTEL_MASTER_KEY } = lintel.env;
  const moved = (await startLintel({ DATABASE_URL, LINTEL_MASTER_KEY }, t)).at(tenant.slug);
  assert.equal(decodeJwt(ok(await moved.refresh(client, tokens.refresh_token)).access_token).aud, moved.base);
});
