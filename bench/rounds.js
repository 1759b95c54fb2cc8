import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import pLimit from 'p-limit';
import { median, percentile } from './figures.js';
import { after, pace, saturate } from './load.js';
import { cpuSeconds, familyOf, megabytes, run } from './processes.js';
import { WORKS, wrongPassword } from './works.js';

const TOKENS_PER_SECOND_IN_FLOOD = 100;
/** Warm is when this many rounds in a row, over this many seconds, fail to beat the best before them by the gain. */
const PLATEAU = { rounds: 3, seconds: 20, gain: 1.03 };

function figuresOf({ latencies, seconds, cpu }) {
  return {
    per_second: latencies.length / seconds,
    per_cpu_second: latencies.length / cpu,
    p50_ms: median(latencies),
    p99_ms: percentile(latencies, 0.99),
  };
}

async function observe({ name, program }, postgres, load) {
  const hasDatabase = name !== 'bare';
  const used = () => cpuSeconds(program.pid) + (hasDatabase ? postgres.cpuSeconds() : 0);
  const family = familyOf(program.pid);
  const sizes = [megabytes(family)];
  const [statementsBefore, cpuBefore] = [await postgres.statements(name), used()];
  const sampler = setInterval(() => sizes.push(megabytes(family)), 200);
  const [began, ownBefore] = [performance.now(), process.cpuUsage()];
  const latencies = await load().finally(() => clearInterval(sampler));
  const seconds = (performance.now() - began) / 1000;
  const own = process.cpuUsage(ownBefore);
  return {
    ...figuresOf({ latencies, seconds, cpu: used() - cpuBefore }),
    sql_per_operation: ((await postgres.statements(name)) - statementsBefore) / latencies.length,
    peak_mb: Math.max(...sizes),
    generator_cores: (own.user + own.system) / 1e6 / seconds,
  };
}

/** A lane is one line of the report, with the way to run one round of it. */
export async function lanesOf(work, server, postgres, { connections, seconds }) {
  const operations = await pLimit(4).map(server.people, WORKS[work]);
  if (work !== 'flood') {
    const round = () => observe(server, postgres, () => saturate(operations, connections, after(seconds)));
    return [{ work, server: server.name, round }];
  }
  const paced = () => pace(operations, TOKENS_PER_SECOND_IN_FLOOD, seconds);
  async function flooded() {
    let [isOver, attempts] = [false];
    const figures = await observe(server, postgres, async () => {
      const tokens = paced().finally(() => {
        isOver = true;
      });
      const flood = saturate(server.people.map(wrongPassword), connections, () => isOver);
      const [latencies, refused] = await Promise.all([tokens, flood]);
      attempts = refused.length;
      return latencies;
    });
    // CPU time and statements are mostly the flood's, and say nothing about a token.
    const { p50_ms, p99_ms, peak_mb, generator_cores, per_second } = figures;
    const attempts_per_second = (attempts * per_second) / Math.ceil(TOKENS_PER_SECOND_IN_FLOOD * seconds);
    return { p50_ms, p99_ms, peak_mb, generator_cores, attempts_per_second };
  }
  return [
    { work: 'token-usual', server: server.name, round: () => observe(server, postgres, paced) },
    { work: 'token-in-flood', server: server.name, round: flooded },
  ];
}

export function argon2Lane(work, { seconds }) {
  const script = fileURLToPath(new URL('argon2-rate.js', import.meta.url));
  const env = { UV_THREADPOOL_SIZE: String(availableParallelism()) };
  const round = async () => figuresOf(JSON.parse((await run(process.execPath, [script, seconds], { env })).stdout));
  return { work, server: 'argon2', round };
}

/** Answers whether the lane stopped getting faster within the time. */
export async function warmUp(lane, { warmUp, seconds }, takesAllTheTime) {
  const enough = Math.max(PLATEAU.rounds, PLATEAU.seconds / seconds);
  let [best, flat] = [0, 0];
  for (const isOver = after(warmUp); (takesAllTheTime || flat < enough) && !isOver(); ) {
    const { per_cpu_second, attempts_per_second } = await lane.round();
    const rate = per_cpu_second ?? attempts_per_second;
    flat = rate > best * PLATEAU.gain ? 0 : flat + 1;
    best = Math.max(best, rate);
  }
  return flat >= enough;
}

export function summaryOf(rounds) {
  const combine = (name) => {
    const values = rounds.map((round) => round[name]);
    return [name, name === 'peak_mb' ? Math.max(...values) : median(values)];
  };
  return Object.fromEntries(Object.keys(rounds[0]).map(combine));
}
