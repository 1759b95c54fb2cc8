import pLimit, { type LimitFunction } from 'p-limit';
import { overloaded } from '../../platform/overload.ts';

const MAX_OWNERS = 100;
const MAX_OF_ONE_OWNER = 20;

const inTurn = pLimit(4);
const lines = new Map<string, { inOwnTurn: LimitFunction; length: number }>();

/**
 * A queue of their own for checks against costly imported hashes, so that other sign-ins do not wait behind them. An
 * owner has one place in it, however many checks wait for that place, so guesses at one account neither hold up the
 * other imported ones nor shut them out.
 */
export async function inCostlyTurn<T>(owner: string, check: () => Promise<T>): Promise<T> {
  if (!lines.has(owner) && lines.size >= MAX_OWNERS)
    throw overloaded(`${MAX_OWNERS} users' imported password hashes are waiting to be checked already`);
  const line = lines.get(owner) ?? { inOwnTurn: pLimit(1), length: 0 };
  if (line.length >= MAX_OF_ONE_OWNER)
    throw overloaded(`${MAX_OF_ONE_OWNER} checks of this user's imported password hash are waiting already`);
  lines.set(owner, line);
  line.length++;
  try {
    return await line.inOwnTurn(() => inTurn(check));
  } finally {
    if (--line.length === 0) lines.delete(owner);
  }
}
