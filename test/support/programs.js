// Programs that must be installed on the machine.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmod, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Runs a program on a config file until the test ends. Answers with a way to end it sooner. */
async function runWith(t, program, configIn, flagsFor) {
  const folder = await mkdtemp(join(tmpdir(), `lintel-${program}-`));
  t.after(() => rm(folder, { recursive: true }));
  await chmod(folder, 0o755);
  await writeFile(join(folder, 'config'), configIn(folder));
  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  const child = spawn(program, flagsFor(join(folder, 'config')), { env, stdio: ['ignore', 'ignore', 'inherit'] });
  await once(child, 'spawn');
  const exited = once(child, 'exit');
  function kill() {
    child.kill('SIGKILL');
    return exited;
  }
  t.after(kill);
  return { kill };
}

const lines = (settings) =>
  Object.entries(settings)
    .map(([name, value]) => `${name} = ${value}\n`)
    .join('');

/** In transaction mode. */
export function runPgBouncer(t, port, databases, settings) {
  const own = { listen_addr: '127.0.0.1', listen_port: port, unix_socket_dir: '', auth_type: 'any' };
  const config = `[databases]\n${lines(databases)}[pgbouncer]\n${lines({ ...own, pool_mode: 'transaction', ...settings })}`;
  const asUser = process.getuid() === 0 ? ['--user=nobody'] : [];
  return runWith(
    t,
    'pgbouncer',
    () => config,
    (file) => ['--quiet', ...asUser, file],
  );
}

/** `http` is the inside of that block. */
export function runNginx(t, http) {
  const config = (folder) => `daemon off; master_process off; pid ${folder}/pid; events { worker_connections 1024; }
http {
  access_log off;
  ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${folder};`).join(' ')}
  ${http}
}`;
  return runWith(t, 'nginx', config, (file) => ['-e', 'stderr', '-c', file]);
}
