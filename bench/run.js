// Measures a real `lintel serve` against its yardsticks, on loopback. The method is in docs/performance.md.
import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Pool } from 'undici';
import { freePort } from '../test/support/servers.js';
import { machine, median } from './figures.js';
import { readOptions } from './options.js';
import { startPostgres } from './postgres.js';
import { familyOf, interrupt, megabytes, Program, signal } from './processes.js';
import { textOf } from './report.js';
import { argon2Lane, lanesOf, summaryOf, warmUp } from './rounds.js';
import { SERVERS } from './servers/index.js';
import { judge } from './targets.js';

const REST_MS = 3000;
const options = readOptions();
const report = { machine: machine(), options, servers: [], results: [], failures: [] };
const cleanUps = [];
const worksOf = (name) => options.work.filter((work) => SERVERS[name].works.includes(work));

/** What fails is reported with its cause, and the rest goes on. */
async function attempt(server, works, doing, step) {
  console.error(`${new Date().toISOString().slice(11, 19)} ${server}: ${doing}`);
  try {
    return await step();
  } catch (error) {
    signal.throwIfAborted();
    report.failures.push({ server, works, cause: `while ${doing}: ${error.message}` });
    console.error(`${server} failed: ${error.stack}`);
  }
}

/** Starts and fills a server, then times its restarts, so that no start that counts creates a schema. */
async function setUp(name, parent, postgres) {
  const { version, plan, fill, people } = SERVERS[name];
  const [folder, port] = [join(parent, name), await freePort()];
  await mkdir(folder);
  const origin = `http://127.0.0.1:${port}`;
  const pool = new Pool(origin, { headersTimeout: 60_000, bodyTimeout: 60_000 });
  const place = { port, origin, pool, options, database: await postgres.createDatabase(name) };
  const { readyPath, ...command } = await plan(place);
  const program = new Program({ ...command, folder, log: join(folder, 'log'), readyUrl: origin + readyPath });
  const stop = () => pool.destroy().then(() => program.stop());
  cleanUps.push(stop);
  try {
    await program.start();
    await fill?.(place);
    const starts = [];
    while (starts.length < options.rounds) {
      await program.stop();
      starts.push(await program.start());
    }
    await sleep(REST_MS, undefined, { signal });
    report.servers.push({ server: name, version, ready_s: median(starts), idle_mb: megabytes(familyOf(program.pid)) });
    return { name, program, people: await people(place) };
  } catch (error) {
    await stop();
    throw error;
  }
}

async function measure(work, servers, postgres) {
  const lanes = [];
  for (const server of servers.filter(({ name }) => worksOf(name).includes(work))) {
    const prepare = () => lanesOf(work, server, postgres, options);
    lanes.push(...((await attempt(server.name, [work], `preparing ${work}`, prepare)) ?? []));
  }
  if (work.startsWith('password') && lanes.length > 0) lanes.push(argon2Lane(work, options));
  const sound = new Map();
  for (const lane of lanes) {
    const warm = () => warmUp(lane, options, SERVERS[lane.server]?.isSlowToWarm);
    const is_warm = await attempt(lane.server, [work], `warming ${lane.work}`, warm);
    if (is_warm !== undefined) sound.set(lane, { is_warm, rounds: [] });
  }
  for (let round = 1; round <= options.rounds; round++) {
    for (const lane of round % 2 ? [...sound.keys()] : [...sound.keys()].reverse()) {
      const figures = await attempt(lane.server, [work], `running ${lane.work}, round ${round}`, lane.round);
      if (figures) sound.get(lane).rounds.push(figures);
      else sound.delete(lane);
    }
  }
  for (const [lane, { is_warm, rounds }] of sound)
    report.results.push({ work: lane.work, server: lane.server, ...summaryOf(rounds), is_warm, rounds });
}

for (const name of ['SIGINT', 'SIGTERM']) process.on(name, interrupt);
try {
  const folder = await mkdtemp(join(tmpdir(), 'lintel-bench-'));
  cleanUps.push(() => rm(folder, { recursive: true, force: true }));
  const postgres = await startPostgres(join(folder, 'postgres'));
  cleanUps.push(postgres.stop);
  const servers = [];
  for (const name of options.servers.filter((one) => worksOf(one).length > 0))
    servers.push(await attempt(name, worksOf(name), 'setting up', () => setUp(name, folder, postgres)));
  for (const work of options.work) await measure(work, servers.filter(Boolean), postgres);
  report.targets = judge(report);
  console.log(options.json ? JSON.stringify(report, null, 2) : textOf(report));
  if (report.failures.length > 0) process.exitCode = 2;
  else if (report.targets.some(({ verdict }) => verdict === 'missed')) process.exitCode = 1;
} catch (error) {
  console.error(signal.aborted ? signal.reason.message : error);
  process.exitCode = 2;
} finally {
  for (const cleanUp of cleanUps.reverse()) await cleanUp().catch(console.error);
}
