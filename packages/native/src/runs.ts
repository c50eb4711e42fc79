// The layout of `Run` in c/socket.h and of `Path` in c/path.h, in 32-bit words.
import type { Addon } from './addon.ts';

export const RunField = { offset: 0, length: 1, segmentSize: 2, path: 3 } as const;
export const PathField = { remotePort: 0, scope: 1, remote: 2, local: 6 } as const;
export const PATH_WORDS = 10;
export const RUN_WORDS = RunField.path + PATH_WORDS;

/** What all sockets share with the addon. Received runs last until the listener returns. */
export interface SocketMemory {
  readonly runsOut: Int32Array;
  readonly runsIn: Int32Array;
  readonly slab: ArrayBuffer;
}

const memories = new WeakMap<Addon, SocketMemory>();

export function memoryOf(addon: Addon): SocketMemory {
  let memory = memories.get(addon);
  if (!memory) {
    const { runsOut, runsIn, slab } = addon.socketMemory();
    memory = { runsOut: new Int32Array(runsOut), runsIn: new Int32Array(runsIn), slab };
    memories.set(addon, memory);
  }
  return memory;
}
