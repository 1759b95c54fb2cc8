import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { readFile, rename, stat } from 'node:fs/promises';
import { Agent, request } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { test } from 'node:test';
import pg from 'pg';
import { runCommand } from './support/command.js';
import { dump, query } from './support/database.js';
import { testSettings } from './support/lintel.js';
import { workplace } from './support/process.js';
import { eventually, freePort } from './support/servers.js';
import { ADMIN_TOKEN, basic, call, ok } from './support/tenant.js';

const embedded = async () => ({ PORT: String(await freePort()), LINTEL_ADMIN_TOKEN: ADMIN_TOKEN });
const logLines = ({ output }) => output.split('\n').flatMap((line) => (line.startsWith('{') ? JSON.parse(line) : []));

async function refusesToStart(lintel, message) {
  assert.equal(await lintel.exited, 1);
  assert.match(lintel.output, message);
  assert.doesNotMatch(lintel.output, /\n\s+at /);
}

test('after kill -9 and a restart, users, keys, sessions and refresh tokens are intact', async (t) => {
  const { launch, cwd } = await workplace(t);
  const env = await embedded();
  const first = await launch(env).ready();
  const { tenant, client, user } = await first.world();
  const { refresh_token, agent } = await tenant.tokens(client, user);
  const rotated = ok(await tenant.refresh(client, refresh_token));
  const keys = ok(await call(`${tenant.base}/jwks`));
  await first.stop('SIGKILL');

  const second = await launch(env).ready();
  assert.deepEqual(ok(await call(`${tenant.base}/jwks`)), keys);
  ok(await tenant.userinfo(rotated.access_token));
  ok(await tenant.refresh(client, rotated.refresh_token));
  assert.equal(await tenant.isSignedIn(client, agent), true);
  await tenant.tokens(client, user);

  // A command in the server's folder needs no setting, not even the PORT that the server alone was given.
  const running = await runCommand({ cwd }, 'doctor', '--json');
  assert.deepEqual([running.code, JSON.parse(running.stdout).ok], [0, true]);
  assert.equal(await second.stop(), 0);
  assert.match((await runCommand({ cwd }, 'doctor')).stdout, /not running .*\n.*\nok +database .*\nok +master key/);
  assert.equal(existsSync(join(cwd, 'data/postgres/postmaster.pid')), false);
});

test('serve bounds its garbage under its own process id, unless the operator has chosen otherwise', async (t) => {
  const { launch, cwd } = await workplace(t);
  const env = await testSettings();
  async function settingsUnder(options, more) {
    const lintel = await launch({ ...env, ...more, NODE_OPTIONS: `--report-on-signal ${options}` }).ready();
    lintel.stop('SIGUSR2');
    const file = join(cwd, await eventually(() => /report to file: (\S+)\s+.*completed/.exec(lintel.output)[1]));
    const { header, environmentVariables } = JSON.parse(await readFile(file, 'utf8'));
    assert.equal(await lintel.stop(), 0);
    return [header.commandLine.filter((word) => word.startsWith('--')), environmentVariables.MALLOC_ARENA_MAX];
  }
  const flags = ['--max-semi-space-size=8', '--heap-growing-percent=50'];
  const arenas = process.platform === 'linux' ? '1' : undefined;
  assert.deepEqual(await settingsUnder(''), [flags, arenas]);
  assert.deepEqual(await settingsUnder('', { MALLOC_ARENA_MAX: '4' }), [flags, '4']);
  assert.deepEqual(await settingsUnder('--max-semi-space-size=32'), [[], arenas]);
});

test('the embedded database is private, has one Lintel, and comes back when it dies', async (t) => {
  const { launch, cwd } = await workplace(t);
  const lintel = await launch(await embedded()).ready();
  for (const path of ['data', 'data/postgres.password', 'keys/master.key']) {
    assert.equal((await stat(join(cwd, path))).mode & 0o077, 0, path);
  }
  const [pid, , , port] = (await readFile(join(cwd, 'data/postgres/postmaster.pid'), 'utf8')).split('\n');
  await assert.rejects(
    new pg.Client(`postgres://lintel:guess@127.0.0.1:${port}/postgres`).connect(),
    /password authentication failed/,
  );
  await refusesToStart(launch(await embedded()), /Another Lintel is already using/);

  process.kill(Number(pid), 'SIGQUIT');
  await eventually(() => assert.match(lintel.output, /is being started again/));
  await eventually(() => lintel.tenant());
});

test('a missing or wrong master key stops the start, and changes nothing', async (t) => {
  const { launch, cwd } = await workplace(t);
  const env = await testSettings({ LINTEL_MASTER_KEY: '' });
  await (await launch(env).ready()).stop();
  const before = await dump(env.DATABASE_URL);
  await refusesToStart(launch({ ...env, LINTEL_MASTER_KEY: `${'A'.repeat(43)}=` }), /LINTEL_MASTER_KEY is not the one/);
  await rename(join(cwd, 'keys'), join(cwd, 'elsewhere'));
  await refusesToStart(launch(env), /master\.key is missing/);
  assert.deepEqual([existsSync(join(cwd, 'keys')), await dump(env.DATABASE_URL)], [false, before]);
  await launch({ ...env, LINTEL_MASTER_KEY_FILE: 'elsewhere/master.key' }).ready();
});

test('a bad setting, a taken port, a refused login and a newer schema each stop the start by name', async (t) => {
  const { launch } = await workplace(t);
  const env = await testSettings();
  await refusesToStart(launch({ ...env, LINTEL_URL: 'http://id.example.com' }), /LINTEL_URL must be https/);
  const wrong = Object.assign(new URL(env.DATABASE_URL), { pathname: 'no_such_database' });
  await refusesToStart(launch({ ...env, DATABASE_URL: wrong.href }), /DATABASE_URL refused/);
  await launch(env).ready();
  await refusesToStart(launch(env), new RegExp(`cannot listen on .* PORT ${env.PORT}`));
  await query(env.DATABASE_URL, `insert into migrations values ('9999_future', '2999-01-01T00:00:00.000Z')`);
  await refusesToStart(launch({ ...env, LINTEL_WORKERS: '2' }), /written by a newer Lintel/);
});

test('a request in hand is answered before the process stops', async (t) => {
  const { launch } = await workplace(t);
  const lintel = await launch(await testSettings()).ready();
  const { client_id, client_secret } = await lintel.at('default').machine();
  const headers = {
    authorization: basic(client_id, client_secret),
    'content-type': 'application/x-www-form-urlencoded',
    expect: '100-continue',
  };
  // A browser opens connections ahead, and a proxy keeps them open.
  connect(new URL(lintel.url).port, 'localhost').on('error', () => {});
  const agent = new Agent({ keepAlive: true, timeout: 0 });
  const slow = request(`${lintel.url}/t/default/token`, { method: 'POST', headers, agent });
  await once(slow, 'continue');
  const exited = lintel.stop();
  await eventually(() => assert.match(lintel.output, /"stopping"/));
  const [response] = await once(slow.end('grant_type=client_credentials'), 'response');
  assert.equal((await json(response)).token_type, 'Bearer');
  assert.equal(await exited, 0);
  assert.doesNotMatch(lintel.output, /cut off/);
});

test('LINTEL_WORKERS shares one port and one embedded database, and replaces a worker that dies', async (t) => {
  const { launch } = await workplace(t);
  const lintel = await launch({ ...(await embedded()), LINTEL_WORKERS: '2' }).ready();
  const pidsThat = (pattern) => new Set(logLines(lintel).flatMap(({ msg, pid }) => (pattern.test(msg) ? pid : [])));
  async function bothServe(count) {
    await eventually(async () => {
      const [response] = await once(request(`${lintel.url}/t/default/jwks`, { agent: false }).end(), 'response');
      assert.equal((await json(response)).keys.length, 1);
      assert.equal(pidsThat(/^answered/).size, count);
    }, 60);
  }
  await bothServe(2);
  process.kill([...pidsThat(/^answered/)][0], 'SIGKILL');
  await eventually(() => assert.equal(pidsThat(/listening/).size, 3), 60);
  await bothServe(3);
  assert.equal(lintel.output.match(/setup\?token/g).length, 1);
  assert.equal(await lintel.stop(), 0);
});
