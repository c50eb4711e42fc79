import type { Host } from '@sealane/simulator';
import { NEVER, type Route } from '@sealane/wire';

/** A host that reads its socket now and then, and so takes many packets before it answers any. */
export function batchingHost(host: Host, interval: number): Host {
  if (interval === 0) return host;
  const waiting: [Uint8Array, Route][] = [];
  let readAt = NEVER;
  return {
    handlePacket(packet, now, route) {
      waiting.push([packet.slice(), route]);
      readAt = Math.min(readAt, now + interval);
    },
    handleTimeout(now) {
      if (now >= readAt) {
        readAt = NEVER;
        for (const [packet, route] of waiting.splice(0)) {
          host.handlePacket(packet, now, route);
          packet.fill(0xdd);
        }
      }
      host.handleTimeout(now);
    },
    nextDeadline: () => Math.min(readAt, host.nextDeadline()),
    poll: (now, send) => host.poll(now, send),
  };
}
