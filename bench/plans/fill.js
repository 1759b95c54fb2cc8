// Makes two real tenants through the API, and the rest of the installation by SQL, from their rows.
import { randomBytes, randomUUID } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { createApp } from '../../src/app.ts';
import { secretContext } from '../../src/identity/tenants/store.ts';
import { addSeconds, DAY } from '../../src/platform/clock.ts';
import { createLogger } from '../../src/platform/log.ts';
import { parseSettings } from '../../src/platform/settings.ts';
import { Vault } from '../../src/platform/vault.ts';
import { ORDERS } from '../../test/support/access.js';
import { MOBILE, ok, remote } from '../../test/support/tenant.js';
import { signal } from '../processes.js';

export const REAL_TENANTS = ['large', 'small'];
export const FILLER_TENANTS = 9996;
/** The database holds nothing worth keeping secret, and a kept one must open again. */
export const MASTER_KEY = Buffer.alloc(32, 'plans');

async function furnish(tenant) {
  await tenant.create('/apis', { id: 'orders', identifier: ORDERS, permissions: ['read', 'write'] });
  for (const name of ['role-0', 'role-1', 'role-2']) {
    await tenant.create('/roles', { name, permissions: { [ORDERS]: ['read'] } });
  }
  await tenant.create('/upstreams', { id: 'partner', type: 'google', client_id: 'partner', client_secret: 'unused' });
  await tenant.create('/webhooks', { id: 'events', url: 'https://app.example/events', enabled: false });
  await tenant.client({ client_id: 'app-0' });
  await tenant.client({ client_id: 'app-1', first_party: false });
  const client = await tenant.client({ client_id: 'app-2', ...MOBILE });
  const user = await tenant.user({ id: 'model', name: 'Some Name', given_name: 'Some', family_name: 'Name' });
  const { refresh_token } = await tenant.tokens(client, user);
  ok(await tenant.refresh(client, refresh_token));
}

/** The tenants are made 100 days ago, so that the first maintenance has keys to rotate and entries to prune. */
async function makeRealTenants({ sql }, env) {
  let age = 100 * DAY;
  const clock = () => addSeconds(new Date(), -age);
  const settings = parseSettings(env);
  const app = await createApp({ settings, databaseUrl: env.DATABASE_URL, log: createLogger('error'), clock });
  try {
    await sql(`create function pgboss.drop_row() returns trigger language plpgsql as 'begin return null; end';
      create trigger only_on_demand before insert on pgboss.schedule for each row execute function pgboss.drop_row();
      delete from pgboss.schedule`);
    await app.web.listen({ port: settings.port, host: settings.host });
    const lintel = remote(env.LINTEL_URL);
    const tenants = [];
    for (const slug of REAL_TENANTS) tenants.push(await lintel.tenant({ slug, signup: 'open' }));
    await sql(`insert into audit_events (tenant_id, at, type, details)
      select id, created_at, 'sign_in', '{}' from tenants, generate_series(1, 2500) where slug = 'large'`);
    age = 0;
    for (const tenant of tenants) {
      await furnish(tenant);
      ok(await tenant.admin('GET', '/audit/verification'));
    }
  } finally {
    app.web.server.closeAllConnections();
    await app.close();
  }
}

/** Their secrets open, so that Lintel can cache them. Their signing keys are copies, which do not. */
async function addFillerTenants({ sql }) {
  const master = new Vault(MASTER_KEY);
  const ids = Array.from({ length: FILLER_TENANTS }, () => randomUUID());
  await sql(
    `insert into tenants (id, slug, sealed_secret, settings, created_at, updated_at)
    select given.id, 'tenant-' || n, secret, settings, now(), now()
    from unnest($1::uuid[], $2::bytea[]) with ordinality as given (id, secret, n), tenants where slug = 'small'`,
    [ids, ids.map((id) => master.seal(secretContext(id), randomBytes(32).toString('base64')))],
  );
}

export async function fill(database, env, tell) {
  await makeRealTenants(database, env);
  await addFillerTenants(database);
  const script = await readFile(new URL('fill.sql', import.meta.url), 'utf8');
  for (const statement of script.split(/;\n/).filter((text) => text.trim())) {
    signal.throwIfAborted();
    const table = /^insert into (\S+)/m.exec(statement)?.[1];
    if (table) tell(`filling ${table}`);
    await database.sql(statement);
  }
}
