import { execFileSync } from 'node:child_process';
import { mkdtemp, open, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { restore } from '../../src/identity/restore.ts';
import { backUp } from '../../src/platform/backup/dump.ts';
import { openArchive } from '../../src/platform/backup/reader.ts';
import { connect } from '../../src/platform/database/index.ts';
import { createLogger } from '../../src/platform/log.ts';
import { unlockExisting } from '../../src/platform/master-key.ts';
import { parseSettings } from '../../src/platform/settings.ts';

async function withHandle(env, work) {
  const { db, pool } = connect(env.DATABASE_URL);
  const clock = () => new Date(Date.now());
  try {
    return await work({ db, pool, clock, settings: parseSettings(env), log: createLogger('error') });
  } finally {
    await pool.end();
  }
}

/** What `lintel backup` writes, without the cost of a process. The writing waits for `onWrite`. */
export function archiveOf(env, onWrite) {
  return withHandle(env, async (handle) => {
    const chunks = [];
    await backUp({ ...handle, masterVault: await unlockExisting(handle.db, handle.settings) }, async (chunk) => {
      await onWrite?.();
      chunks.push(chunk);
    });
    return Buffer.concat(chunks);
  });
}

/** As the system's own tar unpacks it. */
export const manifestOf = (input) => JSON.parse(execFileSync('tar', ['-xzOf', '-', 'manifest.json'], { input }));

/** What `lintel restore` does. `onChecked` gets the file's path between the check and the loading. */
export async function restoreInto(env, bytes, onChecked) {
  const folder = await mkdtemp(join(tmpdir(), 'lintel-archive-'));
  const path = join(folder, 'archive');
  await writeFile(path, bytes);
  const file = await open(path);
  try {
    const archive = await openArchive(file, parseSettings(env));
    await onChecked?.(path);
    return await withHandle(env, (handle) => restore(handle, archive));
  } finally {
    await file.close();
    await rm(folder, { recursive: true });
  }
}

/** Makes the jobs that are queued from now on wait for centuries. Answers with the way to stop that. */
export async function postponeJobs({ sql }) {
  await sql(`create function postpone() returns trigger language plpgsql
      as $$ begin new.start_after = '2900-01-01'; new.keep_until = '2900-01-15'; return new; end $$;
    create trigger postpone before insert on pgboss.job for each row execute function postpone()`);
  return () => sql('drop function postpone cascade');
}

export async function releaseJobs({ sql, app }) {
  await sql(`update pgboss.job set start_after = now() where start_after > '2800-01-01'`);
  for (const { name } of await sql('select name from pgboss.queue')) app.installation.jobs.wake({ name });
}
