/**
 * On a machine with much memory, V8 lets a busy server's garbage grow to twice what all the rest takes. These flags
 * hold it to a few dozen megabytes, and limit nothing that is in use.
 */
const FLAGS = ['--max-semi-space-size=8', '--heap-growing-percent=50'];

/** Otherwise glibc gives each thread an arena, and each that has hashed a password keeps Argon2's 19 MiB for good. */
const ENV = { MALLOC_ARENA_MAX: '1' };

/**
 * What this command still lacks of those, which are read only as a process starts. An operator's own choice stands.
 * @returns {{ flags: string[], env: Record<string, string> }}
 */
export function missingMemorySettings() {
  const isServing = process.argv[2] === 'serve';
  const hasHeapSize = /max[-_]semi[-_]space[-_]size/.test([...process.execArgv, process.env.NODE_OPTIONS].join());
  const needsArenas = process.platform === 'linux' && process.env.MALLOC_ARENA_MAX === undefined;
  return { flags: isServing && !hasHeapSize ? FLAGS : [], env: isServing && needsArenas ? ENV : {} };
}

/**
 * Starts over with them, under the same process id. Windows cannot, and a parent's IPC channel would be lost.
 * @returns {void}
 */
export function restartWithMemorySettings() {
  const { flags, env } = missingMemorySettings();
  if (flags.length === 0 && Object.keys(env).length === 0) return;
  if (process.platform === 'win32' || process.channel || !process.execve) return;
  const words = [process.argv0, ...flags, ...process.execArgv, ...process.argv.slice(1)];
  process.execve(process.execPath, words, { ...process.env, ...env });
}
