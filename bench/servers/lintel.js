import { randomBytes } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import pLimit from 'p-limit';
import { Vault } from '../../src/platform/vault.ts';
import { ADMIN_TOKEN, call, ok, remote } from '../../test/support/tenant.js';
import { signal } from '../processes.js';
import { CLIENTS, emailsOf, PASSWORD, SECRET, Site } from '../site.js';
import { addCopies } from './lintel-copies.js';

export const COMMAND = fileURLToPath(new URL('../../bin/lintel.js', import.meta.url));

const MASTER_KEY = randomBytes(32);
const DIRECT = { client_id: 'direct', client_secret: SECRET, direct_sign_in: true };
const slugsOf = (count) => Array.from({ length: count }, (_, index) => `tenant-${index}`);

/** `shapeOf` tells, from the options, how many tenants and users there are, and how many tenants are busy. */
function install(works, shapeOf) {
  const busyOf = (options) => slugsOf(shapeOf(options).busy);
  const emailsIn = (options) => emailsOf(Math.ceil(options.connections / shapeOf(options).busy));
  return {
    works,
    plan: ({ port, origin, database, options }) => ({
      command: process.execPath,
      words: [COMMAND, 'serve'],
      env: {
        HOST: '127.0.0.1',
        PORT: String(port),
        LINTEL_URL: origin,
        DATABASE_URL: database.href,
        LINTEL_MASTER_KEY: MASTER_KEY.toString('base64'),
        LINTEL_ADMIN_TOKEN: ADMIN_TOKEN,
        LINTEL_RATE_LIMIT: 'off',
        LINTEL_WORKERS: String(options.workers),
      },
      readyPath: '/readyz',
    }),
    async fill({ origin, database, options }) {
      const { tenants, busy, users } = shapeOf(options);
      await pLimit(4).map(slugsOf(busy), async (slug) => {
        signal.throwIfAborted();
        const tenant = await remote(origin).tenant({ slug });
        for (const { response_types, ...client } of [...CLIENTS, DIRECT]) await tenant.client(client);
        for (const email of emailsIn(options)) await tenant.user({ email, password: PASSWORD });
      });
      if (!users) return;
      await addCopies(database, new Vault(MASTER_KEY), { idleSlugs: slugsOf(tenants).slice(busy), tenants, users });
      // A copy is a tenant that works.
      ok(await call(`${origin}/t/tenant-${tenants - 1}/jwks`));
    },
    async people({ pool, options }) {
      const sites = await pLimit(4).map(busyOf(options), (slug) => new Site(pool, { slug }).discover(`/t/${slug}`));
      return sites.flatMap((site) => emailsIn(options).map((email) => ({ site, email })));
    },
  };
}

const TOKEN_WORKS = ['client-credentials', 'refresh', 'sso'];
export const lintel = install([...TOKEN_WORKS, 'password', 'password-direct', 'flood'], () => ({
  tenants: 1,
  busy: 1,
}));
export const large = install(TOKEN_WORKS, (options) => options);
