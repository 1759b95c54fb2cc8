import assert from 'node:assert/strict';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { exportAuditEvents } from '../src/identity/audit/export.ts';
import { enterTenant } from '../src/identity/scope.ts';
import { auditedTenant } from './support/audit.js';
import { startLintel } from './support/lintel.js';
import { ADMIN_TOKEN, ok, refused } from './support/tenant.js';

const lintel = await startLintel();
const linesOf = (body) =>
  body
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));

test('search and export take the same filters', async () => {
  const tenant = await auditedTenant(lintel);
  const entries = {
    a: { type: 'user.created', at: '2026-01-01T00:00:00Z', actor: 'ann', user_id: 'u' },
    b: { type: 'user.deleted', at: '2026-01-02T00:00:00Z', address: '192.0.2.1', cause: 'Quota 100% Used' },
    c: { type: 'userx', at: '2026-01-03T00:00:00Z', code: 'ip_blocked', client_id: 'app', cause: 'quota 1000 (Émile)' },
  };
  for (const [reference, columns] of Object.entries(entries)) await tenant.add(1, { reference, ...columns });
  await (await auditedTenant(lintel)).add(1, { reference: 'elsewhere', ...entries.a });
  for (const [query, expected] of Object.entries({
    'type=user.*': 'ab',
    'type=user_*': '',
    'type=user': '',
    'type=userx': 'c',
    'reference=b': 'b',
    'actor=ann': 'a',
    'user_id=u': 'a',
    'client_id=app': 'c',
    'address=192.0.2.1': 'b',
    'code=ip_blocked': 'c',
    'q=QUOTA': 'bc',
    'q=100%25': 'b',
    'q=%5C': '',
    'q=(éMILE': 'c',
    'q=quota.1': '',
    'q=quota&type=user.*': 'b',
    'since=2026-01-02&until=2026-01-03': 'b',
    'until=2026-01-02T01:00:01%2B01:00': 'ab',
  })) {
    const found = await tenant.list(`/audit?${query}`);
    assert.equal(
      found
        .map(({ reference }) => reference)
        .reverse()
        .join(''),
      expected,
      query,
    );
    assert.deepEqual(linesOf(ok(await tenant.admin('GET', `/audit/export?${query}`))), found.reverse(), query);
  }
  const { next_cursor } = ok(await tenant.admin('GET', '/audit?type=user.*&limit=1'));
  assert.equal((await tenant.list(`/audit?type=user.*&cursor=${next_cursor}`))[0].reference, 'a');
});

test('a short span in the past is paged newest first, also where times and ids disagree', async () => {
  const tenant = await auditedTenant(lintel);
  const times = { a: '02T12:00', early: '01T23:59', b: '02T00:00', late: '03T00:00', c: '02T06:00' };
  for (const [reference, time] of Object.entries(times)) await tenant.add(1, { reference, at: `2020-01-${time}Z` });
  const path = '/audit?since=2020-01-02&until=2020-01-03&limit=2';
  const first = ok(await tenant.admin('GET', path));
  const second = ok(await tenant.admin('GET', `${path}&cursor=${first.next_cursor}`));
  assert.deepEqual(
    [first, second].map(({ items }) => items.map(({ reference }) => reference)),
    [['c', 'b'], ['a']],
  );
  assert.equal(second.next_cursor, null);
});

test('a filter that cannot be meant is refused, and no export is recorded', async () => {
  const tenant = await auditedTenant(lintel);
  const times = [
    'since=yesterday',
    'since=2026-02-30',
    'until=2026-01-01T00:00:00',
    'since=2026-02-01&until=2026-01-01',
  ];
  for (const query of [...times, 'type=*.created', `q=${'x'.repeat(201)}`, 'q=%00', 'format=xml', 'limit=501']) {
    for (const path of ['/audit', '/audit/export']) {
      refused(await tenant.admin('GET', `${path}?${query}`), 400, 'invalid_request');
    }
  }
  assert.deepEqual(await tenant.list('/audit?type=audit.*'), []);
  ok(await tenant.admin('GET', '/audit?since=0000-01-01&until=9999-12-31T23:59:59-23:00'));
});

test('an export spans batches, oldest first, and is audited', async () => {
  const tenant = await auditedTenant(lintel);
  const added = await tenant.add(2000);
  const { headers, body } = await tenant.admin('GET', '/audit/export?format=ndjson&type=test.*');
  assert.deepEqual(
    linesOf(body).map(({ id }) => ({ id })),
    added,
  );
  assert.equal(headers.get('content-type'), 'application/x-ndjson');
  assert.equal(headers.get('cache-control'), 'no-store');
  assert.match(headers.get('content-disposition'), /^attachment; filename="audit-\w+-\d{8}T\d{6}Z\.ndjson"$/);
  const [{ type, reference, actor, details }] = await tenant.list('/audit');
  assert.deepEqual(
    [type, reference, actor, details],
    ['audit.exported', headers.get('x-request-id'), 'admin-token', { format: 'ndjson', filters: { type: 'test.*' } }],
  );
});

test('CSV cells stay text', async () => {
  const tenant = await auditedTenant(lintel);
  const guarded = [...'=+-@\t＝＋－＠']
    .map((sign) => `${sign}SUM(A1)`)
    .concat(' =1', "'a", '007', '12e45', '3-4', '50%', ' 007', 'TRUE', '192.168.100.200', '\nx');
  const cells = [
    ...guarded.map((cause) => [cause, `"'${cause}"`]),
    ['\n=1;', `"'\n'=1;"`],
    ['a;=1', `"a;'=1"`],
    ['a\n=1', `"a\n'=1"`],
    ['a "b", c=d\né', '"a ""b"", c=d\né"'],
  ];
  let expected = '"id","at","type","reference","actor","address","user_id","client_id","code","cause","details"\r\n';
  const at = '2026-01-01T00:00:00.000Z';
  for (const [cause, cell] of cells) {
    const [{ id }] = await tenant.add(1, { at, cause, user_id: '=1', details: { a: 1 } });
    expected += `"${id}","${at}","test.added",,,,"'=1",,,${cell},"{""a"":1}"\r\n`;
  }
  const { headers, body } = await tenant.admin('GET', '/audit/export?format=csv&type=test.added');
  assert.deepEqual([headers.get('content-type'), body], ['text/csv; charset=utf-8', expected]);
});

test('an export that fails midway breaks the connection, and says so in its last line', async () => {
  const tenant = await auditedTenant(lintel);
  await tenant.add(1000);
  // A time that JavaScript cannot hold fails the second batch.
  await tenant.add(1, { at: 'infinity' });
  const response = await fetch(`${lintel.url}/admin/api/v1/tenants/${tenant.slug}/audit/export?format=csv`, {
    headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
  });
  assert.equal(response.status, 200);
  await assert.rejects(response.text(), /terminated/);

  const { body } = await exportAuditEvents(await enterTenant(lintel.app.installation, tenant.slug), { format: 'csv' });
  const chunks = [];
  await assert.rejects(
    once(
      body.on('data', (chunk) => chunks.push(chunk)),
      'end',
    ),
  );
  assert.match(String(chunks.at(-1)), /^"EXPORT FAILED/);
});

test('an export reads no further than its reader, and fails if its entries go meanwhile', async () => {
  const tenant = await auditedTenant(lintel);
  await tenant.add(1500);
  const { body } = await exportAuditEvents(await enterTenant(lintel.app.installation, tenant.slug), {
    format: 'ndjson',
  });
  ok(await tenant.admin('DELETE', ''));
  await assert.rejects(text(body), /removed while they were being exported/);
});
