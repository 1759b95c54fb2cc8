import assert from 'node:assert/strict';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { readEnvironment } from '../src/platform/environment.ts';
import { parseSettings, SETTING_NAMES, unknownSettings } from '../src/platform/settings.ts';
import { unique } from './support/tenant.js';

const folder = mkdtempSync(join(tmpdir(), 'lintel-settings-'));
after(() => rmSync(folder, { recursive: true }));

function file(content) {
  const path = join(folder, unique());
  writeFileSync(path, content);
  return path;
}

test('with no settings, Lintel is on loopback with an embedded database', () => {
  const expected = {
    url: 'http://localhost:3000',
    host: 'localhost',
    databaseUrl: undefined,
    workers: 1,
    rateLimit: true,
  };
  assert.partialDeepStrictEqual(parseSettings({ PORT: '', LINTEL_URL: ' ' }), expected);
});

test('a bad value is refused by the name of its setting, and a secret is not repeated', () => {
  const bad = {
    LINTEL_URL: ['id.example.com', 'http://id.example.com', 'https://a:b@id.example.com', 'https://id.example.com/?a'],
    PORT: ['0', '70000', '80a'],
    DATABASE_URL: ['mysql://user:hunter2@host/db'],
    LINTEL_MASTER_KEY: ['hunter2'],
    LINTEL_NEW_MASTER_KEY: ['hunter2'],
    LINTEL_ADMIN_TOKEN: ['hunter2'],
    LINTEL_ADMIN_TOKEN_FILE: [join(folder, 'missing'), file('\n')],
    LINTEL_TRUSTED_PROXIES: ['10.0.0.0/33', '10.0.0.1,,', 'proxy'],
    LINTEL_ADMIN_ALLOWLIST: ['010.0.0.1'],
    LINTEL_RATE_LIMIT: ['no'],
    LINTEL_MAX_REQUESTS: ['0'],
    LINTEL_MAX_REFUSALS: ['0'],
    LINTEL_WORKERS: ['0'],
    GOOGLE_CLIENT_ID: ['without-a-secret'],
  };
  for (const [name, values] of Object.entries(bad)) {
    for (const value of values) {
      assert.throws(() => parseSettings({ [name]: value }), {
        name: 'StartError',
        message: new RegExp(`^${name} (?!.*hunter2)`),
      });
    }
  }
});

test('a secret may come from a file, but not from both', () => {
  const token = 't'.repeat(32);
  assert.equal(parseSettings({ LINTEL_ADMIN_TOKEN_FILE: file(`${token}\r\n`) }).adminToken, token);
  assert.throws(() => parseSettings({ LINTEL_ADMIN_TOKEN_FILE: file(token), LINTEL_ADMIN_TOKEN: token }), /both set/);
});

test('.env reads the same however an editor saved it', () => {
  const text = '# Comment\nexport ONE=1\n\n  TWO = "a # b"  \nTHREE=c # comment\n';
  const utf16 = Buffer.from(`\ufeff${text}`, 'utf16le');
  for (const saved of [
    text,
    `\ufeff${text}`,
    text.replaceAll('\n', '\r\n'),
    text.replaceAll('\n', '\r'),
    utf16,
    Buffer.from(utf16).swap16(),
  ]) {
    assert.partialDeepStrictEqual(readEnvironment(file(saved)), { ONE: '1', TWO: 'a # b', THREE: 'c' });
  }
  assert.equal(readEnvironment(file('PATH=from the file')).PATH, process.env.PATH);
});

test('an empty variable does not hide the value in .env', (t) => {
  process.env.LINTEL_ADMIN_ALLOWLIST = '';
  t.after(() => delete process.env.LINTEL_ADMIN_ALLOWLIST);
  assert.equal(readEnvironment(file('LINTEL_ADMIN_ALLOWLIST=10.0.0.0/8')).LINTEL_ADMIN_ALLOWLIST, '10.0.0.0/8');
});

test('a line of .env that would be passed over stops the start', () => {
  assert.throws(() => readEnvironment(file('A=1\nLINTEL_ADMIN_ALLOWLIST: 10.0.0.0/8')), /Line 2 .* NAME=value/);
  assert.throws(() => readEnvironment(file('GOOGLE_CLIENT_SECRET=“abc”')), /Line 1 .* curly quotes/);
  assert.throws(() => readEnvironment(file('A="1\nB=2')), /Line 1 .* never closed/);
  assert.throws(() => readEnvironment(file('A="1\nB="2"')), /Line 1 .* never closed/);
  assert.equal(readEnvironment(file('A="1\n2" # two lines')).A, '1\n2');
  assert.throws(() => readEnvironment(file(Buffer.from('A=\xe9', 'latin1'))), /not UTF-8/);
});

test("text after a setting's closing quote in .env stops the start, and is not shown", () => {
  for (const value of ['"x"hunter2', '"10.0.0.0/8","hunter2"', '"x\\"hunter2"', "'x' B=hunter2"]) {
    assert.throws(
      () => readEnvironment(file(`B=1\nLINTEL_ADMIN_ALLOWLIST=${value}`)),
      ({ message }) => /Line 2 .* after its closing quote/.test(message) && !message.includes('hunter2'),
    );
  }
  assert.equal(readEnvironment(file(`A='"Acme" <id@acme.example>' # it's whole`)).A, '"Acme" <id@acme.example>');
  assert.equal(readEnvironment(file('OF_ANOTHER_PROGRAM="a \\"b\\""\nB=1')).B, '1');
});

test('a mistyped setting is noticed', () => {
  assert.deepEqual(unknownSettings({ LINTEL_WORKER: '2', LINTEL_MASTER_KEY_FILE: 'x', HOME: '/' }), ['LINTEL_WORKER']);
});

test('mail and SMS settings come in pairs, and a fault names the setting but not its secret', () => {
  const mail = { SMTP_URL: 'smtps://me:hunter2@mail.example', LINTEL_MAIL_FROM: '"Acme, Inc." <id@acme.example>' };
  const sms = {
    LINTEL_SMS_WEBHOOK_URL: 'https://sms.example/hook',
    LINTEL_SMS_WEBHOOK_SECRET: `whsec_${'A'.repeat(43)}=`,
  };
  assert.deepEqual(parseSettings({ ...mail, ...sms }).mail.from, { name: 'Acme, Inc.', address: 'id@acme.example' });
  const faults = [
    [
      'SMTP_URL',
      [
        '',
        'mail.example',
        'https://me:hunter2@mail.example',
        'smtp://me:hunter2/x@mail.example',
        'smtp://me:25#hunter2@mail.example',
      ],
    ],
    ['LINTEL_MAIL_FROM', ['', 'Acme', 'a@b.example, c@d.example', 'Acme\nBcc: x <id@acme.example>']],
    ['LINTEL_SMS_WEBHOOK_URL', ['', 'sms.example', 'https://me:hunter2@sms.example']],
    ['LINTEL_SMS_WEBHOOK_SECRET', ['', 'hunter2']],
  ];
  for (const [name, values] of faults) {
    for (const value of values) {
      assert.throws(
        () => parseSettings({ ...mail, ...sms, [name]: value }),
        ({ message }) => message.includes(name) && !message.includes('hunter2'),
        value,
      );
    }
  }
});

test('the docs list every setting', () => {
  const docs = readFileSync(new URL('../docs/settings.md', import.meta.url), 'utf8');
  assert.deepEqual(
    SETTING_NAMES.filter((name) => !docs.includes(`| \`${name}\``)),
    [],
  );
});
