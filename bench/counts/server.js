// The process that is counted. It prints the bytes that it allocated from each mark to the next.
import { writeFileSync } from 'node:fs';
import { getPriority } from 'node:os';
import { join } from 'node:path';
import { GCProfiler, getHeapStatistics } from 'node:v8';
import { Lockstep } from './lockstep.js';

const { folder, stack, https, counts } = JSON.parse(process.argv[2]);
const lockstep = new Lockstep(folder);
const { listen } = await import(`../worker/stacks/${stack}.js`);
const address = await listen(https ? { https } : {}, (link) =>
  link.onMessage((message) => void link.send(message)),
);
writeFileSync(join(folder, 'address'), address);
lockstep.meet('server');

/** Gives a function that tells what has been allocated since: the growth, and all that was freed. */
function watchAllocations() {
  const profiler = new GCProfiler();
  profiler.start();
  const before = getHeapStatistics();
  return () => {
    const after = getHeapStatistics();
    let heap = after.used_heap_size - before.used_heap_size;
    let buffers = after.external_memory - before.external_memory;
    for (const { beforeGC, afterGC } of profiler.stop().statistics) {
      heap += beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize;
      buffers += beforeGC.heapStatistics.externalMemory - afterGC.heapStatistics.externalMemory;
    }
    return { heap, buffers };
  };
}

const windows = [];
let allocated;
await lockstep.follow(() => {
  // Callgrind is told to write out its count whenever libuv's function behind this is called.
  if (counts === 'instructions') return getPriority();
  if (allocated) windows.push(allocated());
  allocated = watchAllocations();
});
writeFileSync(join(folder, 'bytes'), JSON.stringify(windows));
process.exit();
