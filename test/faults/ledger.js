// What was asked of Lintel, what it answered, and what it thereby promised.
import { setTimeout as sleep } from 'node:timers/promises';

const RETRY_MS = 150;
const PATIENCE_MS = 60_000;

/** The request may or may not have taken effect, and says nothing against the caller. 0 is no answer at all. */
export const isOutage = ({ status, error }) =>
  [0, 429, 502, 503, 504].includes(status) || error === 'temporarily_unavailable';

export class Ledger {
  /** The fault under way. Everything is entered under it. */
  phase = 'calm';
  /** Every request: `{ kind, phase, status, error, reference, retryAfter, replicas }`. */
  answers = [];
  /** `{ kind }` of those that are not answered yet. */
  unanswered = new Set();
  /** Journeys that ended well: `{ name, phase }`. */
  journeys = [];
  /** `{ id, email, password, isMailed }` */
  users = [];
  /** `{ token, accessToken, usedAt, state }`. The state is `live`, `revoked`, or `unknown` once either would be right. */
  grants = [];
  /** `{ cookies, usedAt, state }`, with the same states. */
  sessions = [];
  /** `{ send, tries, redemptions, grant, isFairRace }`. A race is fair if none of its tries met an outage. */
  codes = [];
  /** Refreshes that were sent again: `{ seconds, status, isSame }`. */
  retries = [];
  /** `{ seconds }` from the database's return until every process had served a refresh. */
  recoveries = [];
  /** Answers that nothing accounts for, as text. */
  surprises = [];

  enter(list, fact) {
    const entry = { ...fact, phase: this.phase };
    this[list].push(entry);
    return entry;
  }

  /** Sends one request, by `call` or by an `Agent`. The answer gains its `entry`. */
  async ask(kind, send) {
    const entry = { kind, phase: this.phase };
    this.unanswered.add(entry);
    const answer = await send().catch((error) => {
      if (error.message !== 'fetch failed' && error.message !== 'terminated') throw error;
      return { status: 0, headers: new Headers() };
    });
    this.unanswered.delete(entry);
    const { status, headers, body, params, refusal } = answer;
    Object.assign(entry, {
      status,
      error: body?.error?.code ?? body?.error ?? params?.error ?? refusal,
      reference: headers.get('x-request-id'),
      retryAfter: headers.get('retry-after'),
      replicas: headers.get('x-replicas')?.split(', ') ?? [],
    });
    this.answers.push(entry);
    return { ...answer, entry };
  }

  /** Sends it until the answer is not an outage. That answer gains the number of `tries`. */
  async insist(kind, send) {
    const deadline = performance.now() + PATIENCE_MS;
    for (let tries = 1; ; tries++) {
      const answer = await this.ask(kind, send);
      if (!isOutage(answer.entry)) return { ...answer, tries };
      if (performance.now() > deadline) throw new Error(`${kind} still gets ${answer.status} after ${tries} tries`);
      await sleep(RETRY_MS);
    }
  }
}
