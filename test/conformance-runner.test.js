import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { startLintel } from './support/lintel.js';
import { workplace } from './support/process.js';
import { serve } from './support/servers.js';
import { ADMIN_TOKEN, ok } from './support/tenant.js';

const lintel = await startLintel();
const RUNNER = fileURLToPath(new URL('conformance/run.js', import.meta.url));

/** Runs a plan on a stand-in for the suite's REST API, whose one module ends as `info` says. */
async function runAgainst(t, plan, info, moreLog = []) {
  const answers = {
    '/api/server': { version: '0' },
    '/api/plan': { id: 'plan', modules: [{ testModule: 'a-module' }] },
    '/api/runner': { id: 'run' },
    '/api/info/run': info,
    '/api/log/run': [{ result: 'FAILURE', msg: 'the reason' }, ...moreLog],
  };
  const suite = await serve(t, ({ url }) => ({ json: answers[url.pathname] }));
  const { cwd } = await workplace(t);
  const env = { LINTEL_URL: lintel.url, LINTEL_ADMIN_TOKEN: ADMIN_TOKEN };
  const running = promisify(execFile)(process.execPath, [RUNNER, '--suite', suite, '--plan', plan], { cwd, env });
  const { code = 0, stdout } = await running.catch((error) => error);
  return { code, stdout, logs: await readdir(join(cwd, 'conformance-results', plan)) };
}

test('the conformance runner fails on a failure, an interruption or a strict warning, and leaves no tenant', async (t) => {
  const failed = await runAgainst(t, 'basic', { status: 'FINISHED', result: 'FAILED' });
  assert.deepEqual([failed.code, failed.logs], [1, ['failed-a-module-run.json']]);
  assert.match(failed.stdout, /failed a-module: the reason/);
  assert.doesNotMatch(failed.stdout, /--parallel/);
  for (const [plan, status, result, code] of [
    ['basic', 'INTERRUPTED', 'PASSED', 1],
    ['basic', 'FINISHED', 'WARNING', 1],
    ['fapi2', 'FINISHED', 'WARNING', 0],
  ]) {
    assert.equal((await runAgainst(t, plan, { status, result })).code, code, `${plan} ${status} ${result}`);
  }
  assert.equal(ok(await lintel.admin('GET', '/tenants')).items.length, 2);
});

test("the conformance runner says when a module ran into Lintel's limit for one address", async (t) => {
  const page = { response_content: '<p class="reference">rate_limited · reference</p>' };
  const { code, stdout } = await runAgainst(t, 'basic', { status: 'FINISHED', result: 'FAILED' }, [page]);
  assert.equal(code, 1);
  assert.match(stdout, /rate_limited in that module. Lower --parallel/);
});
