import { Command, InvalidArgumentError } from 'commander';
import { SERVERS } from './servers/index.js';
import { WORKS } from './works.js';

const among = (known) => (text) => {
  const names = [...new Set(text.split(','))];
  if (!names.every((name) => known.includes(name))) throw new InvalidArgumentError(`Choose from ${known.join(', ')}.`);
  return names;
};

const upTo = (most) => (text) => {
  if (!/^[1-9]\d*$/.test(text) || Number(text) > most)
    throw new InvalidArgumentError(`It must be a whole number from 1 to ${most}.`);
  return Number(text);
};

export function readOptions() {
  const [works, servers] = [Object.keys(WORKS), Object.keys(SERVERS)];
  const command = new Command('npm run bench --')
    .description('Measures Lintel against its yardsticks, on loopback. See docs/performance.md.')
    .option('--work <names>', 'what to measure, comma-separated', among(works), works)
    .option('--servers <names>', 'whom to measure, comma-separated', among(servers), servers)
    .option('--seconds <n>', 'the length of a round', upTo(60), 3)
    .option('--rounds <n>', 'rounds of each work on each server, and restarts of each server', upTo(15), 11)
    .option('--warm-up <seconds>', 'the longest warm-up of each work on each server', upTo(600), 360)
    .option('--connections <n>', 'operations under way at once', upTo(256), 32)
    .option('--workers <n>', 'LINTEL_WORKERS', upTo(64), 1)
    .option('--tenants <n>', 'tenants of the large install', upTo(100_000), 10_000)
    .option('--busy <n>', 'those of them that get requests', upTo(10_000), 500)
    .option('--users <n>', 'users of the large install', upTo(10_000_000), 1_000_000)
    .option('--json', 'print the report as JSON, with every round')
    .exitOverride(({ exitCode }) => process.exit(exitCode && 2));
  const options = command.parse().opts();
  if (options.busy > options.tenants) command.error('error: --busy cannot exceed --tenants.');
  if (!options.servers.some((name) => options.work.some((work) => SERVERS[name].works.includes(work))))
    command.error('error: none of these servers does any of this work.');
  if (process.platform !== 'linux') command.error('error: CPU time and memory are read from /proc, which needs Linux.');
  return options;
}
