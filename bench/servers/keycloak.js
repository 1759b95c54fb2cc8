import assert from 'node:assert/strict';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { hashPassword } from '../../src/identity/credentials/password-hash.ts';
import { call, ok } from '../../test/support/tenant.js';
import { run } from '../processes.js';
import { CLIENTS, emailsOf, PASSWORD, SECRET, Site, TOKEN_SECONDS } from '../site.js';
import { installed } from './peers.js';

const VERSION = '26.7.3';

async function build(cwd) {
  const artifact = `-Dartifact=org.keycloak:keycloak-quarkus-dist:${VERSION}:tar.gz`;
  const archive = `keycloak-quarkus-dist-${VERSION}.tar.gz`;
  await run('mvn', ['--batch-mode', '--quiet', 'dependency:copy', artifact, '-DoutputDirectory=.'], { cwd });
  await run('tar', ['-xzf', archive, '--strip-components=1'], { cwd });
  await rm(join(cwd, archive));
  await run(join(cwd, 'bin/kc.sh'), ['build', '--db=postgres'], { cwd });
}

/** Read from one of Lintel's hashes, so that the two cannot drift apart. */
async function argon2Cost() {
  const hash = await hashPassword(PASSWORD);
  const [memory, iterations, parallelism] = ['m', 't', 'p'].map((key) => new RegExp(`[$,]${key}=(\\d+)`).exec(hash)[1]);
  return { type: 'id', memory, iterations, parallelism };
}

const realmOf = (emails) => ({
  realm: 'bench',
  enabled: true,
  accessTokenLifespan: TOKEN_SECONDS,
  revokeRefreshToken: true,
  clients: CLIENTS.map(({ client_id, grant_types, redirect_uris }) => ({
    clientId: client_id,
    secret: SECRET,
    redirectUris: redirect_uris,
    standardFlowEnabled: grant_types.includes('authorization_code'),
    serviceAccountsEnabled: grant_types.includes('client_credentials'),
    attributes: { 'use.refresh.tokens': String(grant_types.includes('refresh_token')) },
  })),
  users: emails.map((email) => ({
    username: email,
    email,
    emailVerified: true,
    firstName: 'Given',
    lastName: 'Family',
    enabled: true,
    credentials: [{ type: 'password', value: PASSWORD }],
  })),
});

export const keycloak = {
  version: VERSION,
  works: ['client-credentials', 'refresh', 'sso', 'password'],
  // The JVM gains for minutes, by steps so small that a busy moment on the machine would pass for a plateau.
  isSlowToWarm: true,
  async plan({ port, origin, database }) {
    const home = await installed(`keycloak-${VERSION}`, build);
    const cost = Object.entries(await argon2Cost());
    return {
      command: join(home, 'bin/kc.sh'),
      words: [
        'start',
        '--optimized',
        // By default it listens on every address, and looks for others to form a cluster with.
        '--http-host=127.0.0.1',
        '--cache=local',
        '--http-enabled=true',
        `--http-port=${port}`,
        `--hostname=${origin}`,
        ...cost.map(([name, value]) => `--spi-password-hashing--argon2--${name}=${value}`),
      ],
      env: {
        JAVA_HOME: process.env.JAVA_HOME,
        KC_DB_URL: `jdbc:postgresql://${database.host}${database.pathname}${database.search}`,
        KC_DB_USERNAME: database.username,
        KC_DB_PASSWORD: database.password,
        KC_BOOTSTRAP_ADMIN_USERNAME: 'admin',
        KC_BOOTSTRAP_ADMIN_PASSWORD: SECRET,
      },
      readyPath: '/realms/master/.well-known/openid-configuration',
    };
  },
  async fill({ origin, options }) {
    async function admin(path, json) {
      // An admin's token lasts a minute.
      const fields = { grant_type: 'password', client_id: 'admin-cli', username: 'admin', password: SECRET };
      const signIn = { method: 'POST', body: new URLSearchParams(fields) };
      const { access_token } = ok(await call(`${origin}/realms/master/protocol/openid-connect/token`, signIn));
      const headers = { authorization: `Bearer ${access_token}`, 'content-type': 'application/json' };
      const init = { method: json ? 'POST' : 'GET', headers, body: JSON.stringify(json) };
      return ok(await call(`${origin}/admin/realms${path}`, init));
    }
    await admin('', realmOf(emailsOf(options.connections)));
    const [{ id }] = await admin('/bench/users?search=person0');
    const [{ credentialData }] = await admin(`/bench/users/${id}/credentials`);
    const { hashIterations, additionalParameters } = JSON.parse(credentialData);
    const [type, memory, parallelism] = ['type', 'memory', 'parallelism'].map((key) => additionalParameters[key][0]);
    assert.deepEqual({ type, memory, iterations: String(hashIterations), parallelism }, await argon2Cost());
  },
  async people({ pool, options }) {
    // Its ordinary refresh tokens need no offline_access.
    const site = await new Site(pool, { offlineScope: 'openid email' }).discover('/realms/bench');
    return emailsOf(options.connections).map((email) => ({ site, email }));
  },
};
