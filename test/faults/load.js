// A mixed load. It is paced, so that it leaves the machine room for the faults.
import assert from 'node:assert/strict';
import { eventually, times } from '../support/servers.js';
import { Interrupted, journeysOn } from './journeys.js';

/** Each is one caller, with the milliseconds that it rests, and how many journeys it then begins at once. */
const CALLERS = [
  ['signUp', 2000],
  ['createUser', 1000],
  ['password', 2000],
  ['google', 1000],
  ['sso', 700],
  ['race', 1000],
  ['revoke', 1000],
  ['refresh', 250],
  // Enough to reach a process together, and share a statement.
  ['refresh', 1500, 9],
];
export const JOURNEYS = [...new Set(CALLERS.map(([name]) => name)), 'logout'];
/** A journey that waits for another: people log out after Google, and only a grant to spare is revoked. */
const FED_BY = { logout: 'google', revoke: 'sso' };

export function startLoad(rig, ledger) {
  const journeys = journeysOn(rig, ledger);
  const wakers = new Map();
  let [isRunning, hasBursts] = [true, true];

  async function travel(name, ...given) {
    try {
      await journeys[name](...given);
      ledger.enter('journeys', { name });
    } catch (error) {
      if (!(error instanceof Interrupted)) ledger.surprises.push(`${ledger.phase}: ${name}: ${error.message}`);
    }
  }

  const callers = CALLERS.map(async (caller) => {
    const [name, restMs, atOnce = 1] = caller;
    while (isRunning) {
      await times(hasBursts ? atOnce : 1, () => travel(name));
      if (isRunning)
        await new Promise((wake) => {
          wakers.set(caller, wake);
          setTimeout(wake, restMs).unref();
        });
    }
  });

  /** Cuts short the rests of those who make these journeys. */
  function hurry(names) {
    const wanted = names.flatMap((name) => [name, FED_BY[name]]);
    for (const [[name], wake] of wakers) if (wanted.includes(name)) wake();
  }

  return {
    travel,
    hurry,
    async withoutBursts(work) {
      hasBursts = false;
      try {
        return await work();
      } finally {
        hasBursts = true;
      }
    },
    /** Waits until each of these journeys has been completed from now on. */
    completes(names = JOURNEYS) {
      const start = ledger.journeys.length;
      return eventually(() => {
        const done = new Set(ledger.journeys.slice(start).map(({ name }) => name));
        const missing = names.filter((name) => !done.has(name));
        hurry(missing);
        assert.deepEqual(missing, [], `not completed: ${missing}\n${ledger.surprises.slice(-5).join('\n')}`);
      }, 60);
    },
    stop() {
      isRunning = false;
      hurry(JOURNEYS);
      return Promise.all(callers);
    },
  };
}
