// Fills the large install by SQL: the API would make an RSA key for each tenant and hash a password for each user.
import assert from 'node:assert/strict';
import { randomBytes, randomUUID } from 'node:crypto';
import pg from 'pg';
import { secretContext, vaultOf } from '../../src/identity/tenants/store.ts';
import { signal } from '../processes.js';

/** Each has a secret of its own, and under it the signing key and settings of the first real tenant. */
async function addTenants(db, master, slugs) {
  const { rows } = await db.query(
    `select id, sealed_secret, kid, sealed_jwk from tenants join signing_keys on tenant_id = id where slug = 'tenant-0'`,
  );
  const [model] = rows;
  const context = ['signing key', model.kid];
  const jwk = vaultOf(master, model).open(context, model.sealed_jwk);
  const copies = slugs.map((slug) => {
    const id = randomUUID();
    const sealed_secret = master.seal(secretContext(id), randomBytes(32).toString('base64'));
    return [id, slug, sealed_secret, vaultOf(master, { id, sealed_secret }).seal(context, jwk)];
  });
  await db.query(
    `with copies as (select * from unnest($2::uuid[], $3::text[], $4::bytea[], $5::bytea[]) as _ (id, slug, secret, jwk)),
    made as (
      insert into tenants (id, slug, sealed_secret, settings, created_at, updated_at)
      select copies.id, copies.slug, secret, settings, now(), now() from copies, tenants where tenants.id = $1)
    insert into signing_keys (tenant_id, kid, alg, sealed_jwk, keep_seconds, created_at, activates_at)
    select id, kid, alg, jwk, keep_seconds, created_at, activates_at from copies, signing_keys where tenant_id = $1`,
    [model.id, ...[0, 1, 2, 3].map((column) => copies.map((copy) => copy[column]))],
  );
}

/** A real user under new ids and emails, evenly over the tenants. */
async function addUsers(db, tenants, users) {
  const count = async () => (await db.query('select count(*)::int from users')).rows[0].count;
  for (let made = await count(); made < users; made += 50_000) {
    signal.throwIfAborted();
    await db.query(
      `insert into users (tenant_id, id, email_key, password_hash, profile, created_at, updated_at)
      select tenants.id, gen_random_uuid(), email, password_hash,
        jsonb_set(profile, '{email}', to_jsonb(email)), now(), now()
      from (select n, md5(n::text) || '@example.com' as email from generate_series($1::int, $2::int) as n) as fresh
      join tenants on slug = 'tenant-' || n % $3
      cross join (select password_hash, profile from users limit 1) as model`,
      [made + 1, Math.min(made + 50_000, users), tenants],
    );
  }
  assert.ok((await count()) >= users, 'Some users were not stored.');
}

export async function addCopies(database, master, { idleSlugs, tenants, users }) {
  const db = new pg.Client(database.href);
  await db.connect();
  try {
    await addTenants(db, master, idleSlugs);
    await db.query('analyze tenants');
    await addUsers(db, tenants, users);
    await db.query('vacuum analyze');
    await db.query('checkpoint');
  } finally {
    await db.end();
  }
}
