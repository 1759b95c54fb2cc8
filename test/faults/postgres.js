// A primary and its synchronous standby, both with fsync on, as PostgreSQL comes.
import assert from 'node:assert/strict';
import { appendFile, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { familyOf } from '../../bench/processes.js';
import { findBinaries, run } from '../../src/platform/embedded-postgres/binaries.ts';
import { ensureCluster } from '../../src/platform/embedded-postgres/cluster.ts';
import { startServer } from '../../src/platform/embedded-postgres/server.ts';
import { createPrivateFile } from '../../src/platform/private-file.ts';
import { query } from '../support/database.js';
import { eventually, freePort } from '../support/servers.js';
import { unique } from '../support/tenant.js';

function signalIfAlive(pid, signal) {
  try {
    process.kill(pid, signal);
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}

class Server {
  #running;

  constructor(binaries, folder) {
    Object.assign(this, { binaries, folder });
  }

  async start(url) {
    const { binaries, folder } = this;
    // After a kill, it refuses to start until the last of the old processes has let go of shared memory.
    const { exited, stop } = await eventually(() => startServer({ binaries, folder, url, logFile: `${folder}.log` }));
    const pid = Number.parseInt(await readFile(join(folder, 'postmaster.pid'), 'utf8'), 10);
    this.#running = { exited, stop, pid };
  }

  async stop() {
    await this.#running?.stop();
    this.#running = undefined;
  }

  /** Every process at once, so that none writes out what it holds or says goodbye. */
  async kill() {
    if (!this.#running) return;
    const { pid, exited } = this.#running;
    this.#running = undefined;
    for (const signal of ['SIGSTOP', 'SIGKILL']) for (const member of familyOf(pid)) signalIfAlive(member, signal);
    await exited;
  }
}

export async function startPostgres(t) {
  const home = await mkdtemp(join(tmpdir(), 'lintel-faults-'));
  const binaries = await findBinaries(home);
  const [primary, standby] = ['primary', 'standby'].map((name) => new Server(binaries, join(home, name)));
  t.after(async () => {
    await Promise.all([primary.kill(), standby.kill()]);
    await rm(home, { recursive: true, force: true, maxRetries: 5 });
  });

  const [password, port, standbyPort] = [unique(), await freePort(), await freePort()];
  const [url, standbyUrl] = [port, standbyPort].map((at) => `postgres://lintel:${password}@127.0.0.1:${at}/postgres`);
  const conninfo = `host=127.0.0.1 port=${port} user=lintel password=${password}`;
  await createPrivateFile(join(home, 'password'), password);
  await ensureCluster(binaries, primary.folder, join(home, 'password'));
  // The binaries have no pg_basebackup, and a copy of a cluster at rest is as good.
  await run('cp', ['-a', primary.folder, standby.folder]);
  await appendFile(join(primary.folder, 'postgresql.conf'), "synchronous_standby_names = 'standby'\n");
  await appendFile(
    join(standby.folder, 'postgresql.conf'),
    `primary_conninfo = '${conninfo} application_name=standby'\nwal_retrieve_retry_interval = 200ms\n`,
  );
  await writeFile(join(standby.folder, 'standby.signal'), '');

  const sql = (text, values) => query(url, text, values);
  const sender = () =>
    eventually(async () => {
      const [row] = await sql("select pid from pg_stat_replication where sync_state = 'sync'");
      assert.ok(row, 'no standby is in step');
      return row.pid;
    });
  await primary.start(url);
  await standby.start(standbyUrl);
  await sender();

  return {
    url,
    conninfo: `${conninfo} dbname=postgres`,
    sql,
    /** From now on commits reach the primary's disk, and neither the standby nor their callers. */
    stallStandby: async () => process.kill(await sender(), 'SIGSTOP'),
    crash: () => primary.kill(),
    async restart() {
      await primary.start(url);
      await sender();
    },
    /** The standby takes over the primary's port, as it would a floating address. */
    async failOver() {
      assert.deepEqual(await query(standbyUrl, 'select pg_promote() as done'), [{ done: true }]);
      await standby.stop();
      await standby.start(url);
    },
  };
}
