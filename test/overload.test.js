import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { test } from 'node:test';
import argon2 from 'argon2';
import { hashNewPassword } from '../src/identity/credentials/password-rules.ts';
import { startLintel } from './support/lintel.js';
import { eventually, times } from './support/servers.js';
import { call, ok, refused, unique } from './support/tenant.js';

const small = await startLintel({ LINTEL_MAX_REQUESTS: '10' });
const usual = await startLintel();

/** Makes every hash wait, so that requests pile up however fast the machine is. Answers with a way to let them go. */
function holdHashes(t) {
  const { promise, resolve } = Promise.withResolvers();
  for (const name of ['hash', 'verify']) {
    const real = argon2[name];
    t.mock.method(argon2, name, (...given) => promise.then(() => real(...given)));
  }
  t.after(() => resolve());
  return resolve;
}

function assertShed(answer) {
  assert.equal(answer.headers.get('retry-after'), '1');
  return refused(answer, 503, 'temporarily_unavailable');
}

/** Sends one more than there is room for. Answers once that one is shed, with a way to learn all the statuses. */
async function fill(room, send) {
  const sent = Array.from({ length: room + 1 }, () => send());
  assertShed(await Promise.race(sent));
  return async () => (await Promise.all(sent)).map(({ status }) => status).sort();
}

async function scene(lintel) {
  const world = await lintel.world({ tenant: { signup: 'open' }, client: { direct_sign_in: true } });
  return { ...world, machine: await world.tenant.machine() };
}

test('a flooded route takes half of the places, and what it sheds is not counted as a guess', async (t) => {
  const { tenant, client, user, machine } = await scene(small);
  const release = holdHashes(t);
  const statuses = await fill(5, () => tenant.signIn(client, user));
  const guesses = await times(12, () => tenant.signIn(client, { ...user, password: 'a guess' }));
  const [reference] = guesses.map(assertShed);
  assert.ok(small.logs.some((line) => line.includes(reference) && /"overloaded".*5 of 10 places/.test(line)));
  ok(await tenant.ownToken(machine));

  release();
  assert.deepEqual(await statuses(), [200, 200, 200, 200, 200, 503]);
  ok(await tenant.signIn(client, user));
});

test('with every place taken, pages and tokens are shed, and the probes still answer', async (t) => {
  const { tenant, client, user, machine } = await scene(small);
  const other = await tenant.user();
  const fresh = () => ({ email: `${unique()}@example.com`, password: unique('password') });
  const release = holdHashes(t);
  const routes = [
    await fill(5, () => tenant.signIn(client, user)),
    await fill(3, () => tenant.admin('POST', '/users', fresh())),
    await fill(1, () => tenant.direct('/signup', client, fresh())),
    await fill(1, () => tenant.admin('PATCH', `/users/${other.id}`, { password: unique('password') })),
  ];
  assertShed(await tenant.ownToken(machine));
  const page = await call(tenant.request(client).url, { headers: { accept: 'text/html' } });
  assert.deepEqual([page.status, page.headers.get('retry-after')], [503, '1']);
  assert.match(page.body, /briefly unavailable/);
  for (const probe of ['healthz', 'readyz']) ok(await call(`${small.url}/${probe}`));

  release();
  const statuses = (await Promise.all(routes.map((statusesOf) => statusesOf()))).flat();
  assert.equal(statuses.filter((status) => status < 300).length, 10);
  ok(await tenant.ownToken(machine));
});

test('callers who are slow to send a body keep nobody out, and too many of them are cut off', async (t) => {
  const { tenant, client, user } = await scene(small);
  const sockets = [];
  t.after(() => sockets.map((socket) => socket.destroy()));
  for (let count = 0; count < 20; count++) {
    const socket = connect(Number(small.env.PORT), 'localhost').on('error', () => {});
    sockets.push(socket.resume());
    socket.write(`POST /v2/signin HTTP/1.1\r\nhost: localhost\r\ntenant-id: ${tenant.slug}\r\n`);
    socket.write('content-type: application/json\r\ncontent-length: 100\r\n\r\n{');
    ok(await call(`${small.url}/healthz`));
  }
  ok(await tenant.signIn(client, user));
  await eventually(() => assert.ok(sockets[0].destroyed), 10);
  assert.equal(sockets.at(-1).destroyed, false);
});

test('password checks beyond 200 that wait are shed uncounted, and token requests are served', async (t) => {
  const { tenant, client, user, machine } = await scene(usual);
  const release = holdHashes(t);
  const statuses = await fill(204, () => tenant.signIn(client, { email: 'nobody@example.com', password: 'a guess' }));
  const guesses = await times(12, () => tenant.signIn(client, { ...user, password: 'a guess' }));
  const [reference] = guesses.map(assertShed);
  assert.ok(usual.logs.some((line) => line.includes(reference) && line.includes('200 password checks are waiting')));
  ok(await tenant.ownToken(machine));

  release();
  assert.deepEqual(await statuses(), [...Array(10).fill(401), ...Array(194).fill(429), 503]);
  ok(await tenant.signIn(client, user));
});

test('new passwords beyond 1,200 that wait are refused', async (t) => {
  t.mock.method(argon2, 'hash', async () => 'a hash');
  const hash = () => hashNewPassword({ tenant: { password_min_length: 8 } }, unique('password'), {});
  const outcomes = await Promise.allSettled(Array.from({ length: 1300 }, hash));
  const refusals = outcomes.flatMap(({ reason }) => reason ?? []);
  assert.equal(refusals.length, 1300 - 1203);
  for (const { status, details } of refusals) assert.deepEqual([status, details.reason], [503, 'overloaded']);
  assert.equal(await hash(), 'a hash');
});

test('a large body takes more places than a small one', async (t) => {
  const { tenant, client, user } = await scene(small);
  const release = holdHashes(t);
  const statuses = await fill(2, () => tenant.signIn(client, user, { padding: 'x'.repeat(40_000) }));
  release();
  assert.deepEqual(await statuses(), [200, 200, 503]);
});

test('bodies that are held back and then sent together shut out no other route', async (t) => {
  const { tenant, client, user, machine } = await scene(small);
  const release = holdHashes(t);
  const body = JSON.stringify({ client_id: client.client_id, client_secret: client.client_secret, ...user });
  const [sockets, arrived] = [[], []];
  t.after(() => sockets.map((socket) => socket.destroy()));
  for (let count = 0; count < 12; count++) {
    const socket = connect(Number(small.env.PORT), 'localhost');
    sockets.push(socket);
    socket.write(`POST /v2/signin HTTP/1.1\r\nhost: localhost\r\ntenant-id: ${tenant.slug}\r\n`);
    socket.write(`content-type: application/json\r\ncontent-length: ${body.length + 1}\r\n\r\n${body}`);
    const [request] = await once(small.app.web.server, 'request');
    await eventually(() => assert.ok(request.readableFlowing));
    arrived.push(once(request, 'end'));
  }
  const answers = sockets.map((socket) => once(socket, 'data'));
  for (const socket of sockets) socket.write(' ');
  await Promise.all(arrived);
  assertShed(await tenant.signIn(client, user));
  ok(await tenant.ownToken(machine));
  release();
  for (const answer of await Promise.all(answers)) assert.match(String(answer), /^HTTP.1.1 200/);
});

test('a process whose requests hold every database connection is still ready', async (t) => {
  const { db } = usual.app.installation;
  const { promise, resolve } = Promise.withResolvers();
  t.after(() => resolve());
  await times(10, () => new Promise((held) => db.transaction().execute(() => Promise.all([held(), promise]))));
  ok(await call(`${usual.url}/readyz`));
});
