import type { RemoteInfo } from 'node:dgram';
import type { TestContext } from 'vitest';
import { bindUdp } from '../support/sockets.ts';

/** A NAT on loopback, in front of the port that `route` finds in an answer. */
export async function startForwarder(context: TestContext) {
  const [inside, ...outsides] = await Promise.all([0, 0, 0].map((port) => bindUdp(port, context)));
  let outside = outsides[0];
  let serverPort = 0;
  let rtpPackets = 0;
  let client: RemoteInfo | undefined;

  inside.on('message', (packet, from) => {
    // A browser may check from several of its addresses. The NAT serves the first.
    client ??= from;
    if (from.port !== client.port) return;
    // RFC 7983 tells RTP and RTCP by the first byte, and RFC 5761 §4 parts them by the second.
    if (packet[0] >> 6 === 2 && (packet[1] < 192 || packet[1] > 223)) rtpPackets++;
    outside.send(packet, serverPort, '127.0.0.1');
  });
  for (const socket of outsides) {
    socket.on('message', (packet) => {
      if (socket === outside && client) inside.send(packet, client.port, client.address);
    });
  }

  return {
    /** How many the client has sent through. */
    rtpPackets: () => rtpPackets,
    /** Makes an answer lead to the forwarder. */
    route(answer: string) {
      serverPort = Number(answer.match(/ (\d+) typ host/)![1]);
      return answer.replace(` ${serverPort} typ host`, ` ${inside.address().port} typ host`);
    },
    /** Forgets the mapping, and returns the port that the client has from now on. */
    rebind() {
      outside = outsides[1];
      return outside.address().port;
    },
  };
}
