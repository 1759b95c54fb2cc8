import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const MIN_SLACK_BYTES = 24 * 1024 * 1024;

let collect: NodeJS.GCFunction | undefined;
/** The least that the heap has held since the last full collection. */
let floor = Infinity;

/**
 * For a stream of many megabytes, whose dead buffers lie outside the heap and so do not prompt V8 to collect.
 * Collecting the young is quick. A full collection holds up other requests, so it waits until the heap has grown by half.
 */
export function collectGarbage(): void {
  if (!collect) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('gc') as NodeJS.GCFunction;
  }
  collect({ type: 'minor' });
  const used = getHeapStatistics().used_heap_size;
  floor = Math.min(floor, used);
  if (used < floor + Math.max(MIN_SLACK_BYTES, floor / 2)) return;
  collect();
  floor = getHeapStatistics().used_heap_size;
}
