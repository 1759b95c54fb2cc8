// What must hold whatever the fault. Each check reads the ledger once the load has stopped, and fails on an empty one.
import assert from 'node:assert/strict';
import pLimit from 'p-limit';
import { eventually } from '../support/servers.js';
import { ok } from '../support/tenant.js';
import { Browser, fresh } from './journeys.js';

const RECOVERY_SECONDS = 5;
const DELIVERY_SECONDS = 90;

const inTurn = pLimit(8);

/** Answers with how many it has checked. */
async function holdsForAll(what, facts, holds) {
  assert.ok(facts.length > 0, `the ledger has no ${what}`);
  const verdicts = await inTurn.map(facts, holds);
  const broken = facts.filter((_fact, index) => !verdicts[index]);
  const examples = broken.slice(0, 5).map((fact) => JSON.stringify(fact).slice(0, 300));
  assert.ok(broken.length === 0, `broken for ${broken.length} of ${facts.length} ${what}:\n${examples.join('\n')}`);
  return `${facts.length} ${what}`;
}

async function emailsById(tenant) {
  const emails = new Map();
  for (let cursor = ''; cursor !== undefined; ) {
    const { items, next_cursor } = ok(await tenant.admin('GET', `/users?limit=500${cursor}`));
    for (const { id, email } of items) emails.set(id, email);
    cursor = next_cursor ? `&cursor=${encodeURIComponent(next_cursor)}` : undefined;
  }
  return emails;
}

export function promisesOf({ tenant, tenantSettings, client, postgres, smtp, receiver, replicas }, ledger) {
  const { refresh_token_ttl_seconds, session_ttl_seconds, refresh_grace_seconds } = tenantSettings;
  const grants = (state) => fresh(ledger.grants, state, refresh_token_ttl_seconds).filter(({ token }) => token);
  const sessions = (state) => fresh(ledger.sessions, state, session_ttl_seconds);
  const isSignedIn = ({ cookies }) => tenant.isSignedIn(client, new Browser(ledger, cookies));

  /** The wait between two tries doubles, to minutes. This lets it pass, and helps no job that is lost or given up. */
  const onceDelivered = (check) =>
    eventually(async () => {
      await postgres.sql(`update pgboss.job set start_after = now()
        where state = 'retry' and start_after > now() + interval '2 seconds'`);
      return check();
    }, DELIVERY_SECONDS);

  return {
    async 'no acknowledged user is lost'() {
      const emails = await emailsById(tenant);
      return holdsForAll('users', ledger.users, ({ id, email }) => emails.get(id) === email);
    },

    'no acknowledged token is lost': () =>
      holdsForAll('refresh tokens', grants('live'), ({ token }) => tenant.isActive(client, token)),

    'no acknowledged session is lost': () => holdsForAll('sessions', sessions('live'), isSignedIn),

    'no acknowledged revocation is lost': () =>
      holdsForAll(
        'revocations',
        grants('revoked'),
        async ({ token }) => (await tenant.refresh(client, token)).body.error === 'invalid_grant',
      ),

    'no acknowledged logout is lost': () =>
      holdsForAll('logouts', sessions('revoked'), async (session) => !(await isSignedIn(session))),

    'no code is redeemed twice': () =>
      holdsForAll(
        'codes sent more than once',
        ledger.codes.filter(({ tries, redemptions }) => tries > 1 && redemptions > 0),
        ({ redemptions }) => redemptions === 1,
      ),

    'a raced code has exactly one winner, unless a try met an outage': () =>
      holdsForAll(
        'races',
        ledger.codes.filter(({ isFairRace }) => isFairRace),
        ({ redemptions }) => redemptions === 1,
      ),

    'no client that retries within the grace window is signed out': () =>
      holdsForAll(
        'repeated refreshes',
        ledger.retries.filter(({ seconds }) => seconds < refresh_grace_seconds),
        ({ status, isSame }) => status === 200 && isSame,
      ),

    'no outage is reported as invalid_grant': () =>
      holdsForAll(
        'token requests',
        ledger.answers.filter(({ kind }) => ['redeem', 'refresh'].includes(kind)),
        ({ error, mayBeSpent }) => error !== 'invalid_grant' || mayBeSpent,
      ),

    [`service returns unaided within ${RECOVERY_SECONDS} s of the database`]: () =>
      holdsForAll('outages', ledger.recoveries, ({ seconds }) => seconds < RECOVERY_SECONDS),

    'no answer is a server error': () =>
      holdsForAll('answers', ledger.answers, ({ status, error }) => status !== 500 && error !== 'server_error'),

    // Lintel cannot know when an upstream will be back.
    'each 503 but upstream_unavailable says when to try again': () =>
      holdsForAll(
        'refusals',
        ledger.answers.filter(({ status, error }) => status === 503 || error === 'temporarily_unavailable'),
        ({ error, retryAfter }) => retryAfter > 0 || error === 'upstream_unavailable',
      ),

    'every journey ends well or in an outage, and no process logs an error'() {
      assert.deepEqual(ledger.surprises, []);
      assert.deepEqual(replicas.flatMap((replica) => replica.linesWith('"level":"error"')).slice(0, 5), []);
      assert.ok(ledger.journeys.length > 0);
      return `${ledger.journeys.length} journeys`;
    },

    async 'every queued mail arrives'() {
      // The audit log also knows of those whose request was never answered.
      const queued = await postgres.sql(`select email_key as email from audit_events join users on users.id = user_id
        where type = 'message.queued'`);
      const emails = [...ledger.users.filter(({ isMailed }) => isMailed), ...queued].map(({ email }) => email);
      return onceDelivered(() => {
        const mailed = new Set(smtp.all.map(({ to }) => to));
        return holdsForAll('mails', [...new Set(emails)], (email) => mailed.has(email));
      });
    },

    async 'every queued webhook arrives, and none for a change that was lost'() {
      const stored = await emailsById(tenant);
      return onceDelivered(() => {
        const announced = new Set([...receiver.events.values()].map(({ data }) => data.user_id));
        const ids = new Set([...ledger.users.map(({ id }) => id), ...stored.keys(), ...announced]);
        return holdsForAll('events', [...ids], (id) => announced.has(id) && stored.has(id));
      });
    },
  };
}
