// A mixed load. It is paced, so that it leaves the machine room for the faults.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventually, times } from '../support/servers.js';
import { Interrupted, journeysOn } from './journeys.js';

/** Each is one caller, with the milliseconds that it rests, and how many journeys it then begins at once. */
const CALLERS = [
  ['signUp', 600],
  ['createUser', 500],
  ['password', 600],
  ['google', 300],
  ['sso', 250],
  ['race', 400],
  ['revoke', 300],
  ['refresh', 150],
  // Enough to reach a process together, and share a statement.
  ['refresh', 600, 9],
];
export const JOURNEYS = [...new Set(CALLERS.map(([name]) => name)), 'logout'];

export function startLoad(rig, ledger) {
  const journeys = journeysOn(rig, ledger);
  let isRunning = true;

  async function travel(name, ...given) {
    try {
      await journeys[name](...given);
      ledger.enter('journeys', { name });
    } catch (error) {
      if (!(error instanceof Interrupted)) ledger.surprises.push(`${ledger.phase}: ${name}: ${error.message}`);
    }
  }

  const callers = CALLERS.map(async ([name, restMs, atOnce = 1]) => {
    for (; isRunning; await sleep(restMs)) await times(atOnce, () => travel(name));
  });

  return {
    travel,
    /** Waits until each of these journeys has been completed from now on. */
    completes(names = JOURNEYS) {
      const start = ledger.journeys.length;
      return eventually(() => {
        const done = new Set(ledger.journeys.slice(start).map(({ name }) => name));
        const missing = names.filter((name) => !done.has(name));
        assert.deepEqual(missing, [], `not completed: ${missing}\n${ledger.surprises.slice(-5).join('\n')}`);
      }, 60);
    },
    stop() {
      isRunning = false;
      return Promise.all(callers);
    },
  };
}
