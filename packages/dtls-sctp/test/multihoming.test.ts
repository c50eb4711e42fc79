import { describe, expect, test } from 'vitest';
import { CLIENT, createPair, digest, pattern, SERVER, VERSIONS } from './support/pair.ts';

const SECOND = { client: '10.0.1.1', server: '10.0.1.2' };

function connectTwice(version) {
  const pair = createPair({
    version,
    client: { sctp: { localAddresses: [CLIENT.host, SECOND.client] } },
    server: { sctp: { localAddresses: [SERVER.host, SECOND.server] } },
  });
  pair.network.attach({ ...CLIENT, host: SECOND.client }, pair.client.host);
  pair.network.attach({ ...SERVER, host: SECOND.server }, pair.server.host);
  pair.runUntil((side) => side.connected);
  pair.network.runFor(3000);
  return pair;
}

describe.for(VERSIONS)('multihoming under DTLS %s', (version) => {
  test.for([0, 15, 25, 35, 45, 65, 85])(
    'cutting the primary path %i ms into a rekey loses nothing',
    (cutAt) => {
      const pair = connectTwice(version);
      const { network, client, both } = pair;
      const sent = Array.from({ length: 6 }, (_, index) => pattern(40_000, index));
      for (const side of both) for (const message of sent) side.send(message);
      network.runFor(30);
      client.rekey();
      network.runFor(cutAt);
      expect(client.session.stats()).not.toMatchObject({ rekeys: 1, connections: 1 });

      const timeout = client.session.stats().sctp.retransmissionTimeout;
      network.filter = ({ from, to }) => ![from, to].some(({ host }) => host.startsWith('10.0.0.'));
      // What was on its way when the path was cut still arrives.
      network.runFor(10);
      const before = new Map(both.map((side) => [side, side.bytesReceived]));
      pair.runUntil(
        (side) => side.messages.length === 6 || side.bytesReceived > before.get(side)!,
        2 * timeout,
      );

      pair.finishRekeys(1, 10_000);
      client.shutdown();
      pair.runUntil((side) => side.closed, 10_000);
      for (const side of both) {
        expect(side.messages.map(({ bytes }) => digest(bytes))).toEqual(sent.map(digest));
        expect([side.error, side.warnings]).toEqual([undefined, []]);
      }
    },
  );
});
