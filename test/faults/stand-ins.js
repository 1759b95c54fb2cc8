// Google, a mail server and a webhook receiver, each of which can be made to hang.
import { randomBytes } from 'node:crypto';
import { Webhook } from 'standardwebhooks';
import { startGoogle } from '../support/google.js';
import { startSmtp } from '../support/messages.js';
import { serve } from '../support/servers.js';

/** While it is shut, callers wait, and are counted. */
class Gate {
  waiting = 0;
  #opening;

  shut() {
    this.#opening = Promise.withResolvers();
    this.waiting = 0;
  }

  /** Lets those who wait go on as well. */
  open() {
    this.#opening?.resolve();
    this.#opening = undefined;
  }

  /** Serves new callers, and never answers those who wait. */
  abandon() {
    this.#opening = undefined;
  }

  /** Answers whether the caller had to wait. */
  async pass() {
    if (!this.#opening) return false;
    this.waiting++;
    await this.#opening.promise;
    return true;
  }
}

/** A mail or an event that had to wait is turned down, so it arrives only if Lintel sends it again. */
export async function startStandIns(t) {
  const gates = { google: new Gate(), smtp: new Gate(), receiver: new Gate() };
  const [google, smtp] = [await startGoogle(t), await startSmtp(t)];
  // Only what Lintel calls, and not the page that a browser is sent to.
  google.quirks.before = (path) => path.endsWith('/auth') || gates.google.pass();
  smtp.refuses = async () =>
    (await gates.smtp.pass()) ? Object.assign(new Error('try later'), { responseCode: 451 }) : undefined;

  const receiver = { secret: `whsec_${randomBytes(32).toString('base64')}`, events: new Map() };
  receiver.url = await serve(t, async ({ body, headers }) => {
    if (await gates.receiver.pass()) return { status: 503, json: {} };
    receiver.events.set(headers['webhook-id'], new Webhook(receiver.secret).verify(body, headers));
    return { json: {} };
  });
  return { gates, google, smtp, receiver };
}
