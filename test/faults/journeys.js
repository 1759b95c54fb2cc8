// What people and apps do. Each enters in the ledger what Lintel acknowledged, and throws at an answer that is wrong.
import assert from 'node:assert/strict';
import { decodeJwt } from 'jose';
import { Agent } from '../support/agent.js';
import { gmail } from '../support/google.js';
import { times } from '../support/servers.js';
import { ok, unique } from '../support/tenant.js';
import { isOutage } from './ledger.js';

/** An outage ended the journey, and the person starts another. */
export class Interrupted extends Error {}

function unlessOutage(answer) {
  if (isOutage(answer.entry)) throw new Interrupted();
  return answer;
}

export class Browser extends Agent {
  constructor(ledger, cookies) {
    super();
    Object.assign(this, { ledger, cookies: new Map(cookies) });
  }

  async send(url, init) {
    const page = unlessOutage(await this.ledger.ask('page', () => super.send(url, init)));
    // nginx gave a GET to a second process, and the first may have used up its step before it died.
    const isUsedUp = page.entry.error || page.title === 'You are already signed in';
    if (page.entry.replicas.length > 1 && isUsedUp) throw new Interrupted();
    return page;
  }
}

/** Those in a state that have at least half of their lifetime left. */
export const fresh = (facts, state, seconds) =>
  facts.filter((fact) => fact.state === state && Date.now() - fact.usedAt < seconds * 500);

export function journeysOn({ tenant, tenantSettings, client, google }, ledger) {
  let turn = 0;
  function oneOf(facts) {
    if (facts.length === 0) throw new Interrupted();
    return facts[turn++ % facts.length];
  }
  const liveGrants = () => fresh(ledger.grants, 'live', tenantSettings.refresh_token_ttl_seconds);
  const liveSessions = () => fresh(ledger.sessions, 'live', tenantSettings.session_ttl_seconds);

  const enterGrant = ({ refresh_token, access_token }, state = 'live') =>
    ledger.enter('grants', { token: refresh_token, accessToken: access_token, usedAt: Date.now(), state });
  const enterSession = ({ cookies }, state = 'live') =>
    ledger.enter('sessions', { cookies: new Map(cookies), usedAt: Date.now(), state });

  function enterCode({ redeem }, page) {
    const { code } = page.params;
    assert.ok(code, `no code, but ${page.status} ${page.entry.error ?? page.title} from ${page.entry.replicas}`);
    return ledger.enter('codes', { send: () => redeem(code), tries: 0, redemptions: 0 });
  }

  /** Answers with the tokens, if it got any. */
  async function present(code) {
    const answer = await ledger.insist('redeem', () => {
      code.tries++;
      return code.send();
    });
    // A code that was sent before may have been spent then, even if no answer said so.
    answer.entry.mayBeSpent = code.tries > 1;
    if (answer.status !== 200) return assert.equal(answer.entry.error, 'invalid_grant');
    code.redemptions++;
    return answer.body;
  }

  async function redeem(request, page, state) {
    const code = enterCode(request, page);
    const tokens = await present(code);
    if (!tokens) throw new Interrupted();
    code.grant = enterGrant(tokens, state);
    return { tokens, grant: code.grant };
  }

  async function bySso() {
    const agent = new Browser(ledger, oneOf(liveSessions()).cookies);
    return tenant.authorize(client, undefined, { agent, prompt: 'none' });
  }

  /** Every fifth time the app acts as if it had lost the answer. */
  async function rotate(grant) {
    const [sent, began] = [grant.token, performance.now()];
    const send = async () => {
      const answer = await ledger.insist('refresh', () => tenant.refresh(client, sent));
      answer.entry.mayBeSpent = grant.state !== 'live';
      return answer;
    };
    const first = await send();
    const last = first.status === 200 && turn % 5 === 0 ? await send() : first;
    if (grant.state !== 'live') return;
    if (last !== first || first.tries > 1) {
      const seconds = (performance.now() - began) / 1000;
      last.entry.mayBeSpent = seconds >= tenantSettings.refresh_grace_seconds;
      const isSame = last.body.refresh_token === first.body.refresh_token;
      ledger.enter('retries', { seconds, status: last.status, isSame, metOutage: first.tries > 1 });
    }
    if (last.status === 200) {
      Object.assign(grant, { token: last.body.refresh_token, accessToken: last.body.access_token, usedAt: Date.now() });
    } else if (last.entry.mayBeSpent) grant.state = 'unknown';
    else ok(last);
  }

  return {
    async signUp(at = tenant) {
      const given = { email: `${unique()}@example.com`, password: unique('password') };
      const tokens = ok(unlessOutage(await ledger.ask('sign-up', () => at.direct('/signup', client, given))));
      ledger.enter('users', { id: decodeJwt(tokens.id_token).sub, ...given, isMailed: true });
      enterGrant(tokens);
    },

    /** The admin's script sends it again under the same Idempotency-Key. */
    async createUser() {
      const [email, key] = [`${unique()}@example.com`, { 'idempotency-key': unique() }];
      const send = () => tenant.lintel.admin('POST', `/tenants/${tenant.slug}/users`, { email }, key);
      ledger.enter('users', { id: ok(await ledger.insist('admin', send)).id, email });
    },

    async password() {
      const agent = new Browser(ledger);
      const request = await tenant.authorize(client, oneOf(ledger.users.filter((user) => user.password)), { agent });
      if (request.code) enterSession(agent);
      await redeem(request, request.page);
    },

    /** Every other person logs out at once, which ends their app's tokens too, as those are not for offline use. */
    async google(logsOut = ledger.sessions.at(-1)?.state === 'live') {
      const [agent, account, state] = [new Browser(ledger), gmail(), logsOut ? 'unknown' : 'live'];
      const request = await tenant.authorize(client, undefined, { agent, ...(logsOut && { scope: 'openid email' }) });
      google.account = account;
      const { tokens, grant } = await redeem(request, await agent.submit(request.page, { upstream: 'google' }), state);
      ledger.enter('users', { id: decodeJwt(tokens.id_token).sub, email: account.email });
      const session = enterSession(agent, state);
      if (!logsOut) return;
      // With no id_token_hint, whose key a fault may withdraw at this moment.
      const page = await tenant.logOut(agent);
      assert.ok(page.status < 400, `logout got ${page.status} ${page.entry.error}`);
      for (const fact of [session, grant]) Object.assign(fact, { state: 'revoked', phase: ledger.phase });
      ledger.enter('journeys', { name: 'logout' });
    },

    async sso() {
      const request = await bySso();
      await redeem(request, request.page);
    },

    /** Three at once, which the balancer deals out among the processes. */
    async race() {
      const request = await bySso();
      const code = enterCode(request, request.page);
      await times(3, () => present(code));
      // Only an outage makes an app try again.
      code.isFairRace = code.tries === 3;
    },

    /** A code that was redeemed earlier. Sending it again ends its tokens. */
    async replay(code) {
      code.grant.state = 'unknown';
      await present(code);
    },

    async refresh() {
      const grant = oneOf(liveGrants().filter(({ isBusy }) => !isBusy));
      grant.isBusy = true;
      await rotate(grant).finally(() => {
        grant.isBusy = false;
      });
    },

    /** It leaves twelve for the apps to refresh. */
    async revoke(grant = oneOf(liveGrants().slice(12))) {
      grant.state = 'unknown';
      ok(await ledger.insist('revoke', () => tenant.post('/revoke', client, { token: grant.token })));
      Object.assign(grant, { state: 'revoked', phase: ledger.phase });
    },
  };
}
