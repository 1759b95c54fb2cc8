import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startLintel } from './support/lintel.js';
import { holding } from './support/rotation.js';
import { ok, refused } from './support/tenant.js';

const lintel = await startLintel();

test('a search that takes too long is refused, and a list without one goes on', async (t) => {
  const tenant = await lintel.tenant({ signing_alg: 'EdDSA' });
  await tenant.create('/groups', { name: 'staff' });
  const release = await holding(t, lintel, 'lock table groups');
  const plain = tenant.admin('GET', '/groups');
  const search = await tenant.admin('GET', '/groups?q=staff');
  await release();
  refused(search, 400, 'invalid_request');
  assert.match(search.body.error.message, /took over 10 seconds/);
  assert.equal(ok(await plain).items.length, 1);
  assert.equal((await tenant.list('/groups?q=staff')).length, 1);
});
