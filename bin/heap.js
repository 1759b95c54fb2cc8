/**
 * On a machine with much memory, V8 lets a busy server's garbage grow to twice what all the rest takes. These flags
 * hold it to a few dozen megabytes, and limit nothing that is in use. V8 reads them only as a process starts.
 */
const FLAGS = ['--max-semi-space-size=8', '--heap-growing-percent=50'];

/**
 * The flags that this command still lacks. An operator who has sized the young generation is left to it.
 * @returns {string[]}
 */
export function missingHeapFlags() {
  const isSized = /max[-_]semi[-_]space[-_]size/.test([...process.execArgv, process.env.NODE_OPTIONS].join());
  return process.argv[2] === 'serve' && !isSized ? FLAGS : [];
}

/**
 * Starts over with those flags, under the same process id. Windows cannot, and a parent's IPC channel would be lost.
 * @returns {void}
 */
export function restartWithHeapFlags() {
  const flags = missingHeapFlags();
  if (flags.length === 0 || process.platform === 'win32' || process.channel || !process.execve) return;
  process.execve(
    process.execPath,
    [process.argv0, ...flags, ...process.execArgv, ...process.argv.slice(1)],
    process.env,
  );
}
