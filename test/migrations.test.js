import assert from 'node:assert/strict';
import { test } from 'node:test';
import { UNDO_AUDIT_CHAIN } from './support/audit.js';
import { createDatabase, query } from './support/database.js';
import { startLintel } from './support/lintel.js';
import { MOBILE, ok, totp, unique } from './support/tenant.js';

/** Takes a database back to what the first migration alone builds, with its rows. */
const BACK_TO_0001 = `
  ${UNDO_AUDIT_CHAIN};
  drop table webhook_deliveries, webhooks, api_keys, role_assignments, memberships, organizations, group_members, groups, roles;
  alter table consents drop permissions, drop organizations;
  drop table trusted_devices, invitations;
  alter table users drop email_claimed, drop password_by_mail;
  alter table identities drop proved;
  alter table factors drop name, drop guards, drop credential_hash, drop sign_count, drop last_used_at;
  update users set profile = profile - 'must_change_password';
  update tenants set settings = settings - '{default_locale, signup_domains, require_verified_email, sign_in_methods,
    password_min_length, password_reset, mfa_methods, trust_device_seconds, account_deletion}'::text[];
  delete from migrations where name > '0001_initial'`;

test('passwords, factors, sessions and tokens from before accounts were self-managed go on working', async (t) => {
  let stop;
  const before = await startLintel(
    {},
    {
      after: (close) => {
        stop = close;
      },
    },
  );
  const { tenant, client, user } = await before.world({
    tenant: { signup: 'open' },
    client: MOBILE,
    user: { email_verified: false },
  });
  const { secret, agent, tokens } = await tenant.enrol(client, user);
  const claimed = `${unique()}@example.com`;
  ok(await tenant.direct('/signup', client, { email: claimed, password: 'several new words' }));
  const admin = before.at('admin');
  const operator = await admin.user();
  await before.sql('update installation set first_operator_id = $1', [operator.id]);
  await tenant.userinfo('unknown');
  await stop();
  await before.sql(BACK_TO_0001);

  const after = await startLintel(before.env, t);
  assert.partialDeepStrictEqual(await tenant.list('/refusal-counts'), [{ reason: 'invalid_token', count: 1 }]);
  const { mfa_token } = (await tenant.signIn(client, user)).body.error;
  ok(await tenant.direct('/mfa/verify', client, { mfa_token, code: await totp(secret, 1) }));
  ok(await tenant.refresh(client, tokens.refresh_token));
  assert.ok(await tenant.isSignedIn(client, agent));
  assert.partialDeepStrictEqual(await admin.list(`/users/${operator.id}/roles`), [{ role: 'lintel:operator' }]);
  assert.deepEqual(
    (await tenant.list('/roles')).map(({ name }) => name),
    ['lintel:admin', 'lintel:viewer'],
  );
  assert.deepEqual(await after.sql('select email_key from users where email_claimed'), [{ email_key: claimed }]);
});

test("another program's migration tables, in a schema of their own, are neither used nor in the way", async (t) => {
  const DATABASE_URL = await createDatabase();
  await query(
    DATABASE_URL,
    'create schema other; create table other.migrations (name text); create table other.migrations_lock (id text)',
  );
  const lintel = await startLintel({ DATABASE_URL }, t);
  ok(await lintel.admin('GET', '/tenants/default'));
  assert.deepEqual(await lintel.sql('table other.migrations union all table other.migrations_lock'), []);
});
