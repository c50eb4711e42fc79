/** Node sends a connection to a worker once, and then three times more. */
const ATTEMPTS = 4;

/** What Node's cluster module sends with a connection. */
interface Handover {
  readonly cmd?: string;
  readonly msg?: { readonly act?: string; readonly seq?: number };
}

/**
 * A worker without a free descriptor cannot receive a connection. Node's first process gives that
 * one up, but goes on waiting for the worker's answer, and never sends it another. This gives the
 * answer in Node's place. `guardDescriptors` makes it rare, but other files can use up its reserve.
 */
export function answerLostConnections(noteDrop: () => void): void {
  let misses = 0;
  process.on('internalMessage', ({ cmd, msg }: Handover, handle: unknown) => {
    if (cmd !== 'NODE_HANDLE' || msg?.act !== 'newconn') return;
    misses = handle ? 0 : misses + 1;
    if (misses < ATTEMPTS) return;
    misses = 0;
    process.send?.({ cmd: 'NODE_CLUSTER', ack: msg.seq, accepted: true }, () => {});
    noteDrop();
  });
}
