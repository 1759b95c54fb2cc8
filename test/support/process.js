import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { eventually } from './servers.js';
import { remote } from './tenant.js';

const COMMAND = fileURLToPath(new URL('../../bin/lintel.js', import.meta.url));

/** An empty folder in which a test runs `lintel serve` as real processes. They are stopped when it ends. */
export async function workplace(t) {
  const cwd = await mkdtemp(join(tmpdir(), 'lintel-work-'));
  const started = [];
  t.after(async () => {
    await Promise.all(started.map((lintel) => lintel.stop()));
    await rm(cwd, { recursive: true, force: true });
  });

  function launch(env) {
    const child = spawn(process.execPath, [COMMAND, 'serve'], { cwd, env: { PATH: process.env.PATH, ...env } });
    const lintel = {
      ...remote(`http://localhost:${env.PORT}`),
      pid: child.pid,
      output: '',
      exited: once(child, 'close').then(([code, signal]) => code ?? signal),
      stop(signal = 'SIGTERM') {
        child.kill(signal);
        return lintel.exited;
      },
      async ready() {
        await eventually(() => {
          if (child.exitCode === null && !lintel.output.includes('Lintel is ready')) throw new Error(lintel.output);
        }, 90);
        if (child.exitCode !== null) throw new Error(lintel.output);
        return lintel;
      },
    };
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (chunk) => {
        lintel.output += chunk;
      });
    }
    started.push(lintel);
    return lintel;
  }
  return { cwd, launch };
}
