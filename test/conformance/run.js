// Runs the OpenID Foundation's test plans against a running Lintel. See docs/conformance.md.
import { randomBytes } from 'node:crypto';
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Command, Option } from 'commander';
import pLimit from 'p-limit';
import { readEnvironment } from '../../src/platform/environment.ts';
import { parseSettings } from '../../src/platform/settings.ts';
import { PLANS } from './plans.js';
import { setUp } from './set-up.js';
import { createPlan, jsonApi, runModule } from './suite.js';

const RESULTS = ['passed', 'review', 'skipped', 'warning', 'failed'];
const LIMITED = 'Lintel answered rate_limited in that module. Lower --parallel, or set LINTEL_RATE_LIMIT=off on it.';

const options = new Command('npm run conformance --')
  .description('Lintel is named by LINTEL_URL and LINTEL_ADMIN_TOKEN. A hosted suite needs CONFORMANCE_TOKEN.')
  .requiredOption('--suite <url>', 'the running conformance suite')
  .addOption(
    new Option('--plan <names...>', 'the plans to run').choices(Object.keys(PLANS)).default(Object.keys(PLANS), 'all'),
  )
  .option('--module <text>', 'only the modules whose name contains this', '')
  .addOption(new Option('--parallel <count>', 'plans at once').choices(['1', '2', '3', '4']).default('1'))
  .option('--out <folder>', 'where the logs go', 'conformance-results')
  .parse()
  .opts();

async function runPlan(admin, suite, suiteUrl, key) {
  const slug = `conformance-${key}-${randomBytes(4).toString('hex')}`;
  const folder = join(options.out, key);
  await mkdir(folder, { recursive: true });
  const counts = Object.fromEntries(RESULTS.map((result) => [result, 0]));
  try {
    const plan = await createPlan(suite, PLANS[key], await setUp(admin, suiteUrl, key, slug));
    console.log(`${key}: ${suiteUrl}/plan-detail.html?plan=${plan.id}`);
    for (const module of plan.modules.filter(({ testModule }) => testModule.includes(options.module))) {
      const { id, result, reason, log } = await runModule(suite, plan.id, module);
      await writeFile(join(folder, `${result}-${module.testModule}-${id}.json`), JSON.stringify(log, null, 2));
      counts[RESULTS.includes(result) ? result : 'failed']++;
      const variant = module.variant?.response_type ? ` [${module.variant.response_type}]` : '';
      console.log(`${key}: ${result} ${module.testModule}${variant}${reason ? `: ${reason}` : ''}`);
      if (result !== 'passed' && JSON.stringify(log).includes('rate_limited')) console.log(`${key}: ${LIMITED}`);
    }
  } catch (error) {
    console.error(`${key}: ${error.message}`);
    counts.failed++;
  } finally {
    // Its users' passwords and its clients' secrets are in the suite's logs.
    await admin('DELETE', `/tenants/${slug}`).catch((error) =>
      console.error(`The tenant ${slug} may be left: ${error.message}`),
    );
  }
  return [key, counts];
}

async function run() {
  const env = readEnvironment();
  const { url, adminToken } = parseSettings(env);
  if (!adminToken) throw new Error('Set LINTEL_ADMIN_TOKEN.');
  const suiteUrl = options.suite.replace(/\/$/, '');
  const [admin, suite] = [
    jsonApi(`${url}/admin/api/v1`, adminToken),
    jsonApi(`${suiteUrl}/api`, env.CONFORMANCE_TOKEN),
  ];
  await admin('GET', '/tenants?limit=1');
  const { version } = await suite('GET', '/server');

  const rows = await pLimit(Number(options.parallel)).map(options.plan, (key) => runPlan(admin, suite, suiteUrl, key));
  console.log(`\nSuite ${version}; the logs are in ${options.out}`);
  console.table(Object.fromEntries(rows));
  if (rows.every(([, counts]) => Object.values(counts).every((count) => count === 0)))
    throw new Error('No module ran.');
  return rows.some(([key, { failed, warning }]) => failed > 0 || (PLANS[key].strict && warning > 0));
}

process.exit(
  await run().then(Number, (error) => {
    console.error(error.message);
    return 2;
  }),
);
