import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { after } from 'node:test';
import PostalMime from 'postal-mime';
import { SMTPServer } from 'smtp-server';
import { Webhook } from 'standardwebhooks';
import { startLintel } from './lintel.js';
import { eventually, freePort, serve } from './servers.js';

/** Hands out each message once, oldest first. */
function inbox() {
  const all = [];
  const unread = (to, subject = /./) =>
    all.filter((one) => !one.read && one.to === to && subject.test(one.subject ?? one.text));
  return {
    all,
    unread,
    next: (to, subject) =>
      eventually(() => {
        const [message] = unread(to, subject);
        assert.ok(message, `nothing for ${to} that matches ${subject}`);
        return Object.assign(message, { read: true });
      }),
  };
}

/** A real SMTP server on loopback, which wants a password. `refuses(recipient)` may answer with an SMTP error, or be slow to. */
export async function startSmtp(t = { after }) {
  const port = await freePort();
  const password = `p@ss/${randomBytes(8).toString('hex')}`;
  const smtp = { ...inbox(), password, refuses: () => undefined };
  let server;

  smtp.start = async () => {
    server = new SMTPServer({
      disabledCommands: ['STARTTLS'],
      allowInsecureAuth: true,
      disableReverseLookup: true,
      closeTimeout: 1,
      onAuth: (given, _session, done) =>
        given.password === password ? done(null, { user: 'lintel' }) : done(new Error('wrong password')),
      onRcptTo: async ({ address }, _session, done) => done(await smtp.refuses(address)),
      async onData(stream, { envelope }, done) {
        const raw = await buffer(stream);
        const mail = await PostalMime.parse(raw);
        const found = { code: /^\d{6}$/m.exec(mail.text)?.[0], link: /^http\S+$/m.exec(mail.text)?.[0] };
        for (const { address } of envelope.rcptTo) smtp.all.push({ ...mail, ...found, to: address, raw: String(raw) });
        done();
      },
    });
    server.on('error', () => {});
    await once(server.listen(port, '127.0.0.1'), 'listening');
  };
  smtp.stop = () => new Promise((resolve) => server.close(resolve));
  smtp.settings = {
    SMTP_URL: `smtp://lintel:${encodeURIComponent(password)}@127.0.0.1:${port}`,
    LINTEL_MAIL_FROM: 'id@lintel.example',
  };
  await smtp.start();
  t.after(smtp.stop);
  return smtp;
}

/** An SMS gateway's webhook, which takes only what is properly signed. */
export async function startGateway(t = { after }) {
  const secret = `whsec_${randomBytes(32).toString('base64')}`;
  const gateway = { ...inbox(), secret, status: 200, tries: [] };
  const url = await serve(t, ({ body, headers }) => {
    const { data } = new Webhook(secret).verify(body, headers);
    gateway.tries.push({ ...data, id: headers['webhook-id'] });
    if (gateway.status === 200) gateway.all.push(data);
    return { status: gateway.status, json: {} };
  });
  return Object.assign(gateway, { settings: { LINTEL_SMS_WEBHOOK_URL: url, LINTEL_SMS_WEBHOOK_SECRET: secret } });
}

export const ALL_METHODS = {
  sign_in_methods: ['password', 'passkey', 'email', 'sms'],
  mfa_methods: ['passkey', 'totp', 'email', 'sms'],
};

/** A Lintel that can send mail and texts. `settled` waits until all that it has queued is dealt with. */
export async function startLintelWithMessages(given, t) {
  const [smtp, sms] = [await startSmtp(t), await startGateway(t)];
  const lintel = await startLintel({ ...smtp.settings, ...sms.settings, ...given }, t);
  const waiting = `select id from pgboss.job where name in ('mail', 'sms') and state < 'completed'`;
  return { lintel, smtp, sms, settled: () => eventually(async () => assert.deepEqual(await lintel.sql(waiting), [])) };
}

let numbers = 0;
/** From the range that is kept for drama in the United Kingdom. */
export const phoneNumber = () => `+447700900${String(numbers++).padStart(3, '0')}`;
