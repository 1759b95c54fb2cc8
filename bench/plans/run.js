// Checks the query plans of a real `lintel serve` with 10,000 tenants and 1,000,000 users. See docs/sizing.md.
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readdir, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { Command } from 'commander';
import { freePort } from '../../test/support/servers.js';
import { interrupt, Program, signal } from '../processes.js';
import { lintel } from '../servers/lintel.js';
import { startDatabase } from './database.js';
import { fill, MASTER_KEY } from './fill.js';
import { judge } from './judge.js';
import { sizesOf, textOf } from './report.js';
import { takeSteps } from './steps.js';

const command = new Command('npm run bench:plans --')
  .description('Checks what each statement reads in a large installation. See docs/sizing.md.')
  .option('--keep <folder>', 'keep the filled database there, and use it again if it is there')
  .option('--json', 'print the report as JSON, with the plan of each statement that failed')
  .exitOverride(({ exitCode }) => process.exit(exitCode && 2));
const { keep, json } = command.parse().opts();

const folder = keep ? resolve(keep) : await mkdtemp(join(tmpdir(), 'lintel-plans-'));
const mark = join(folder, 'filled');
const isNew = !existsSync(mark);
await mkdir(folder, { recursive: true });
if (isNew && (await readdir(folder)).length > 0)
  command.error(`error: ${folder} is not empty, and holds no database that this command finished filling.`);

const cleanUps = keep ? [] : [() => rm(folder, { recursive: true, force: true })];
const after = (cleanUp) => cleanUps.push(async () => cleanUp());
const tell = (doing) => console.error(`${new Date().toISOString().slice(11, 19)} ${doing}`);

for (const name of ['SIGINT', 'SIGTERM']) process.on(name, interrupt);
try {
  const database = await startDatabase(folder, isNew);
  after(database.stop);
  const port = await freePort();
  const origin = `http://127.0.0.1:${port}`;
  const plan = lintel.plan({ port, origin, database: database.url, options: { workers: 1 } });
  const env = {
    ...plan.env,
    LINTEL_MASTER_KEY: MASTER_KEY.toString('base64'),
    LINTEL_OUTBOUND_ALLOW: '127.0.0.1',
    LINTEL_TRUSTED_PROXIES: '127.0.0.1',
  };
  if (isNew) {
    await fill(database, env, tell);
    await writeFile(mark, '');
  }
  const program = new Program({
    ...plan,
    env,
    folder,
    log: join(folder, 'lintel.log'),
    readyUrl: origin + plan.readyPath,
  });
  after(() => program.stop());
  const sizes = await sizesOf(database);
  const steps = (await takeSteps({ database, program, origin, after, tell })).map(judge);
  console.log(json ? JSON.stringify({ sizes, steps }, null, 2) : textOf({ sizes, steps }));
  if (steps.some(({ verdict }) => verdict === 'broken')) process.exitCode = 2;
  else if (steps.some(({ verdict }) => verdict === 'failed')) process.exitCode = 1;
} catch (error) {
  console.error(signal.aborted ? signal.reason.message : error);
  process.exitCode = 2;
} finally {
  for (const cleanUp of cleanUps.reverse()) await cleanUp().catch(console.error);
}
