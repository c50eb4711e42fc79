import { expect, test } from 'vitest';
import { ONLY } from '../support/old-peer.ts';
import { CLIENT, connectPair } from '../support/pair.ts';
import { QUICK } from '../support/quick-crypto.ts';

/** A client with nothing to send shows its new port only by a heartbeat. */
const both = { ...ONLY, sctp: { timers: { heartbeatInterval: 3000 } } };

test('a renegotiation finishes whichever packet is the last through a NAT’s old port', () => {
  for (let passed = 1; passed <= 16; passed++) {
    const pair = connectPair({ ...QUICK, version: '1.2', both });
    const { network, client } = pair;
    network.runFor(1000);
    const movesAt = network.packetCount + passed;
    network.filter = (datagram) => {
      if (datagram.index < movesAt) return true;
      if (datagram.from.host === CLIENT.host) datagram.from = { ...CLIENT, port: 40_000 };
      else if (datagram.to.port === 40_000) datagram.to = CLIENT;
      else return false;
      return true;
    };
    client.rekey();
    pair.finishRekeys(1, 60_000);
    expect(pair.both.map(({ session }) => session.stats().keyId)).toEqual([2, 2]);
  }
});
