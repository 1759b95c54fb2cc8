// What admins do. The reads come from the admin API's own table, so a new list or filter cannot be missed.
import assert from 'node:assert/strict';
import { addSeconds, DAY, HOUR } from '../../src/platform/clock.ts';
import { tableOf } from '../../src/web/admin-api/table.ts';
import { newAdmin } from '../../test/support/console.js';
import { ok, unique } from '../../test/support/tenant.js';

const ago = (seconds) => addSeconds(new Date(), -seconds).toISOString();
const cursorAt = (key) => Buffer.from(key).toString('base64url');

/** For each filter, values that match much and values that match little: either may draw the planner astray. */
const filtersFor = ({ user }) => ({
  limit: {},
  format: {},
  q: { 'no match': 'nothing has this', common: 'e' },
  email: { one: user.email },
  username: { 'no match': 'nobody' },
  password_hash: { 'no match': 'imported' },
  user_id: { one: user.id },
  client_id: { common: 'app-0', 'no match': 'nobody' },
  parent: { common: 'org-0' },
  status: { common: 'delivered', rare: 'failed', 'no match': 'pending' },
  type: { common: 'sign_in', rare: 'tenant.created', 'common prefix': 'sign_*', 'rare prefix': 'key.*' },
  reference: { 'no match': 'nothing' },
  actor: { common: 'admin token', 'no match': 'nobody' },
  address: { 'no match': '192.0.2.1' },
  code: { common: 'invalid_credentials', 'no match': 'nothing' },
  reason: { common: 'password_wrong', 'no match': 'nothing' },
  since: { 'an hour ago': ago(HOUR), '60 days ago': ago(60 * DAY) },
  until: {
    'an hour ago': ago(HOUR),
    '60 days ago': ago(60 * DAY),
    'one day, with since': { since: ago(61 * DAY), until: ago(60 * DAY) },
  },
  days: { most: '366' },
  scope: {},
  resource: {},
  organization: { one: 'org-1' },
});

/** They read all that a tenant or the installation holds, by design. */
const WHOLE = /\/(user-export|audit\/export|audit\/verification|config\/export)$/;

/** What each path parameter stands for, by the word before it. */
async function idsOf({ tenant, user }) {
  const first = async (path) => (await tenant.list(path))[0];
  return {
    tenants: tenant.slug,
    users: user.id,
    members: user.id,
    clients: 'app-0',
    claims: 'app-0',
    upstreams: 'partner',
    apis: 'orders',
    roles: 'role-0',
    groups: 'group-0',
    organizations: 'org-0',
    webhooks: 'events',
    keys: (await first('/keys')).kid,
    sessions: (await first('/sessions')).id,
    invitations: (await tenant.create('/invitations', { email: `${unique()}@example.com` })).id,
    'api-keys': (await first('/api-keys')).id,
    deliveries: (await first('/webhooks/events/deliveries')).id,
    refusals: (await tenant.ownToken({ client_id: 'nobody' })).body.reference,
  };
}

/** A search that meets Lintel's time limit logs no plan. On a busy machine, it may pass once its blocks are cached. */
async function read(lintel, url, tries = 3) {
  const answer = await lintel.admin('GET', url);
  const wasSlow = answer.body?.error?.message.startsWith('The search took over');
  return wasSlow && tries > 1 ? read(lintel, url, tries - 1) : answer;
}

/** Every GET of the table: as it is, with each value of each filter, and from a cursor near its end. */
export async function readsOf(scene) {
  const { tenant, user } = scene;
  for (const holder of [`users/${user.id}`, 'clients/app-0'])
    await tenant.admin('POST', `/${holder}/roles`, { role: 'role-0' });
  const [ids, filters] = [await idsOf(scene), filtersFor(scene)];
  const operations = Object.values(tableOf({})).flat();
  return operations
    .filter(({ method, path }) => method === 'GET' && !WHOLE.test(path))
    .flatMap(({ path, query }) => {
      const url = path.replace(
        /([\w-]+)\/:\w+/g,
        (_, word) => `${word}/${ids[word] ?? assert.fail(`No id in ${path}`)}`,
      );
      const isNumbered = /(audit|deliveries)$/.test(path);
      const cursor = { deep: cursorAt(isNumbered ? '10000' : 'f0000000-0000-4000-8000-000000000000') };
      const variants = Object.keys(query?.shape ?? {}).flatMap((name) =>
        Object.entries({ ...filters, cursor }[name] ?? assert.fail(`No values for ?${name}= of ${path}`)).map(
          ([sort, value]) => [
            `?${name} (${sort})`,
            `?${new URLSearchParams(typeof value === 'string' ? { [name]: value } : value)}`,
          ],
        ),
      );
      return [['', ''], ...variants].map(([label, search]) => [
        `GET ${path.replace('/tenants/:tenant/', '/')}${label}`,
        async () => ok(await read(tenant.lintel, url + search)),
      ]);
    });
}

/** What is deleted is new and empty. A foreign key that lacks an index costs a scan all the same. */
export async function changesOf({ tenant, app }) {
  const user = await tenant.user();
  await tenant.tokens(app, user);
  const [{ client_id }, name, other] = [await tenant.client(), unique(), await tenant.lintel.tenant()];
  for (const path of ['/roles', '/groups']) await tenant.create(path, { name });
  await tenant.create('/organizations', { id: name, name });
  const remove = (path) => async () => ok(await tenant.admin('DELETE', path));
  return Object.entries({
    'suspending a user': () => tenant.patch(`/users/${user.id}`, { suspended: true }),
    'deleting a user': remove(`/users/${user.id}`),
    'deleting a client': remove(`/clients/${client_id}`),
    'deleting a role': remove(`/roles/${name}`),
    'deleting a group': remove(`/groups/${name}`),
    'deleting an organization': remove(`/organizations/${name}`),
    'deleting an upstream': remove('/upstreams/google'),
    'deleting a tenant': async () => ok(await other.admin('DELETE', '')),
  });
}

/** The console's lists are the reads above, but it also looks up the names of the users in them. */
export async function pagesOf({ tenant, user }) {
  const admin = await newAdmin(tenant);
  const open = (path) => async () => assert.equal((await admin.at(`/tenants/${tenant.slug}/${path}`)).status, 200);
  return Object.entries({
    'console: overview': open('overview?days=90'),
    'console: users': open('users'),
    'console: a user': open(`users/${user.id}`),
    'console: a client': open('clients/app-0'),
    'console: sessions': open('sessions'),
    'console: audit log': open('audit'),
    'console: members': open('organizations/org-0/members'),
  });
}
