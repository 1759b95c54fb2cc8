import assert from 'node:assert/strict';
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { test } from 'node:test';
import { SignJWT } from 'jose';
import { Pool } from 'undici';
import { saturate } from '../bench/load.js';
import { summaryOf } from '../bench/rounds.js';
import { Site } from '../bench/site.js';
import { judge } from '../bench/targets.js';
import { WORKS } from '../bench/works.js';
import { serve } from './support/servers.js';

const [own, other] = [1, 2].map(() => generateKeyPairSync('rsa', { modulusLength: 2048 }));

/** Has the bench ask twice for client credentials, of a server that answers as it is told to. */
async function askTwice(t, { key = own.privateKey, claims, status } = {}) {
  const issuer = await serve(t, async ({ url }) => {
    if (url.pathname === '/jwks') return { json: { keys: [own.publicKey.export({ format: 'jwk' })] } };
    if (url.pathname !== '/token') return { json: { issuer, jwks_uri: '/jwks', token_endpoint: '/token' } };
    const jwt = new SignJWT({ iss: issuer, client_id: 'machine', jti: randomUUID(), ...claims });
    const access_token = await jwt.setProtectedHeader({ alg: 'RS256' }).setExpirationTime('1h').sign(key);
    return { status, json: { token_type: 'Bearer', access_token } };
  });
  const pool = new Pool(issuer);
  t.after(() => pool.destroy());
  const site = await new Site(pool).discover('');
  let left = 2;
  return saturate([WORKS['client-credentials']({ site })], 1, () => left-- === 0);
}

test('the bench counts right answers, and ends a round at a wrong one', async (t) => {
  assert.equal((await askTwice(t)).length, 2);
  await assert.rejects(askTwice(t, { status: 503 }), /got 503/);
  await assert.rejects(askTwice(t, { key: other.privateKey }), /signature verification failed/);
  await assert.rejects(askTwice(t, { claims: { client_id: 'another' } }), /another/);
  await assert.rejects(askTwice(t, { claims: { jti: 'one' } }), /same token came twice/);
});

function resultOf(server, ...rates) {
  const rounds = rates.map((rate) => ({ per_second: rate, per_cpu_second: rate }));
  return { server, work: 'refresh', ...summaryOf(rounds), rounds };
}

test('the bench compares round by round, so a machine that slows down between two turns decides nothing', () => {
  const results = [resultOf('lintel', 100, 100, 50), resultOf('bare', 200, 100, 100)];
  const targets = judge({ results, servers: [], failures: [] });
  const { value, verdict } = targets.find(({ target }) => /^refresh: rate over the bare/.test(target));
  assert.deepEqual([value, verdict], [0.5, 'missed']);
});

test('the bench compares with the better peer, and with none if one could not run', () => {
  function verdictOf(rates, failures = []) {
    const results = Object.entries(rates).map(([server, rate]) => resultOf(server, rate));
    return judge({ results, servers: [], failures }).find(({ target }) => /^refresh: per CPU/.test(target)).verdict;
  }
  assert.equal(verdictOf({ lintel: 200, keycloak: 100, hydra: 50 }), 'met');
  assert.equal(verdictOf({ lintel: 200, keycloak: 100, hydra: 101 }), 'missed');
  assert.equal(verdictOf({ lintel: 200, hydra: 50 }, [{ server: 'keycloak', works: ['refresh'] }]), 'not measured');
  assert.equal(verdictOf({ lintel: 200 }), 'not measured');
});
