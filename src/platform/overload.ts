import pLimit from 'p-limit';
import { Refusal } from './errors.ts';

/** For work that was not begun, because too much of its kind is waiting. */
export function overloaded(cause: string): Refusal {
  return new Refusal('temporarily_unavailable', { reason: 'overloaded', cause, retryAfterSeconds: 1 });
}

/** Runs so many pieces of work at once, lets so many wait, and refuses the next. */
export function boundedQueue(
  what: string,
  { atOnce, maxWaiting }: { atOnce: number; maxWaiting: number },
): <T>(work: () => Promise<T>) => Promise<T> {
  const inTurn = pLimit(atOnce);
  return async (work) => {
    if (inTurn.pendingCount >= maxWaiting) throw overloaded(`${maxWaiting} ${what} are waiting already`);
    return inTurn(work);
  };
}
