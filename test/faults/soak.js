// `npm run soak`: the load, faults and promises of the suite for many minutes, with what grows meanwhile.
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { assertChainedUnaided } from '../support/audit.js';
import * as faults from './faults.js';
import { Growth } from './growth.js';
import { Ledger } from './ledger.js';
import { startLoad } from './load.js';
import { floodPasswords, floodTokens } from './overload.js';
import { promisesOf } from './promises.js';
import { cleanUps, startRig } from './rig.js';

/** Longer than the minute for which a process leaves a receiver that hung alone. */
const CALM_MS = 65_000;
const SAMPLES = 40;

const restartFirst = (scene) => faults.restartInTurn(scene, scene.rig.replicas.slice(0, 1));

/** Only the first process is ever ended, so that a leak in the other two has the whole run to show. */
const ROUND = [
  faults.killProcess,
  faults.crashPostgres,
  faults.killPgBouncer,
  faults.hangPeers,
  restartFirst,
  faults.rotateKeys,
  floodPasswords,
  floodTokens,
];
/** After the last sample. A fail-over uses up the standby. */
const FINALE = [faults.failOver, faults.restartInTurn];

function readMinutes() {
  try {
    const minutes = Number(parseArgs({ options: { minutes: { type: 'string', default: '20' } } }).values.minutes);
    if (minutes >= 0.5 && minutes <= 120) return minutes;
    throw new Error('--minutes takes a number from 0.5 to 120.');
  } catch (error) {
    console.error(`${error.message}\nUsage: npm run soak -- [--minutes 20]`);
    process.exit(2);
  }
}

/** Answers whether the step passed. */
async function attempt(name, step) {
  try {
    console.log(`ok      ${name}: ${(await step()) ?? 'yes'}`);
    return true;
  } catch (error) {
    console.log(`FAILED  ${name}: ${error.stack}`);
    process.exitCode = 1;
    return false;
  }
}

function inject(scene, fault, round) {
  scene.ledger.phase = `${fault.name} ${round}`;
  return attempt(scene.ledger.phase, async () => {
    const measured = await fault(scene);
    await scene.load.completes();
    return measured;
  });
}

/** Answers whether every fault passed. One that fails leaves the cluster in an unknown state, so none follows it. */
async function injectUntil(scene, deadline) {
  const left = () => Math.max(deadline - performance.now(), 0);
  for (let round = 1; left() > 0; round++) {
    for (const fault of ROUND) if (left() > 0 && !(await inject(scene, fault, round))) return false;
    scene.ledger.phase = 'calm';
    await sleep(Math.min(CALM_MS, left()));
  }
  return true;
}

async function soak(started, lengthMs) {
  const [rig, ledger] = [await startRig(started), new Ledger()];
  const load = startLoad(rig, ledger);
  started.after(() => void load.stop());
  await load.completes();

  const [scene, growth] = [{ rig, ledger, load }, new Growth(rig, ledger)];
  const watch = growth.watch(lengthMs / SAMPLES);
  started.after(() => void watch.stop());
  const isSound = await injectUntil(scene, performance.now() + lengthMs);
  await watch.stop();
  for (const fault of isSound ? FINALE : []) if (!(await inject(scene, fault, 'at the end'))) break;
  await load.stop();

  ledger.phase = 'checks';
  for (const [name, check] of Object.entries(promisesOf(rig, ledger))) await attempt(name, check);
  await attempt('the audit chain is whole', () => assertChainedUnaided(rig.postgres.url, rig.tenant));
  console.log(`\n${growth.summary()}\n\nThe soak ${process.exitCode ? 'FAILED' : 'passed'}.`);
}

const [minutes, started] = [readMinutes(), cleanUps()];
await soak(started, minutes * 60_000).finally(started.end);
process.exit();
