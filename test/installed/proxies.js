import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startApp } from '../support/app.js';
import { assertChainedUnaided } from '../support/audit.js';
import { archiveOf, restoreInto } from '../support/backup.js';
import { startBrowser, typePassword } from '../support/browser.js';
import { createDatabase, query } from '../support/database.js';
import { startLintel, testSettings } from '../support/lintel.js';
import { workplace } from '../support/process.js';
import { runNginx, runPgBouncer } from '../support/programs.js';
import { eventually, freePort, times } from '../support/servers.js';
import { call, ok, remote } from '../support/tenant.js';
import { upload } from '../support/uploads.js';

const newPage = await startBrowser();

test('migrations, sign-in, refresh, jobs, imports, backup and restore work through PgBouncer in transaction mode', async (t) => {
  const { launch } = await workplace(t);
  const empty = new URL(await createDatabase()).pathname.slice(1);
  const { hostname, port, username, password, pathname } = new URL(await createDatabase());
  const listenPort = await freePort();
  const server = `host=${hostname} port=${port || 5432} user=${username} password=${password}`;
  const databases = { lintel: `${server} dbname=${pathname.slice(1)}`, empty: `${server} dbname=${empty}` };
  await runPgBouncer(t, listenPort, databases, { default_pool_size: 3, server_reset_query_always: 1 });
  const env = await testSettings({ DATABASE_URL: `postgres://lintel@127.0.0.1:${listenPort}/lintel` });
  await eventually(() => query(env.DATABASE_URL, 'select 1'));

  const second = { ...env, PORT: String(await freePort()), LINTEL_URL: `http://localhost:${env.PORT}` };
  const nodes = await Promise.all([env, second].map((settings) => launch(settings).ready()));
  const tenant = await nodes[0].tenant();
  const [app, user] = [await startApp(t, tenant), await tenant.user()];
  const page = await newPage(t);
  await page.goto(`${app.url}/login`);
  await typePassword(page, user);
  await page.waitForSelector('#home');
  const refresh = (index) => nodes[index % 2].at(tenant.slug).refresh(app.client, app.signIns[0].tokens.refresh_token);
  assert.equal(new Set((await times(8, refresh)).map((answer) => ok(answer).refresh_token)).size, 1);
  await tenant.patch(`/users/${user.id}`, { suspended: true });
  await eventually(() => assert.equal(app.logouts.length, 1));
  const imports = nodes.map((node) =>
    upload(node.at(tenant.slug), 'id,email,password_plain,roles\nada,ada@example.com,secret,editor\n'),
  );
  assert.deepEqual((await Promise.all(imports)).map((answer) => ok(answer).counts.users.new).sort(), [0, 1]);
  await assertChainedUnaided(env.DATABASE_URL, tenant);
  for (const { output } of nodes) assert.doesNotMatch(output, /"level":"(warn|error)"/);

  const copy = { ...env, DATABASE_URL: env.DATABASE_URL.replace(/lintel$/, 'empty') };
  await restoreInto(copy, await archiveOf(env));
  assert.deepEqual(await query(copy.DATABASE_URL, 'select id from users order by created_at'), [
    { id: user.id },
    { id: 'ada' },
  ]);
});

test('behind a default nginx, below a path, a sign-in works after twenty abandoned ones', async (t) => {
  const port = await freePort();
  const url = `http://localhost:${port}/auth`;
  const { env } = await startLintel({ LINTEL_URL: url, HOST: '127.0.0.1' }, t);
  await runNginx(
    t,
    `server {
      listen 127.0.0.1:${port};
      location /auth/ {
        proxy_pass http://127.0.0.1:${env.PORT};
        proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
      }
    }`,
  );
  await eventually(async () => ok(await call(`${url}/readyz`)));

  const tenant = await remote(url).tenant();
  const [app, user] = [await startApp(t, tenant), await tenant.user()];
  const page = await newPage(t);
  for (let count = 0; count <= 20; count++) assert.equal((await page.goto(`${app.url}/login`)).status(), 200);
  await typePassword(page, user);
  await page.waitForSelector('#home');
  assert.equal(app.signIns[0].claims.iss, `${url}/t/${tenant.slug}`);
});
