import { expect, test } from 'vitest';
import { meetOldPeer, ROLES, type Role } from '../support/old-peer.ts';
import { QUICK } from '../support/quick-crypto.ts';

/** A handshake, a renegotiation and a message each way, without these packets. Gives their number. */
function run(role: Role, dropped: number[]) {
  const { ours, peer, network, finishHandshakes } = meetOldPeer(role, {
    ours: QUICK[role],
    quirks: { dtls: QUICK[role === 'client' ? 'server' : 'client'] },
  });
  network.filter = ({ index }) => !dropped.includes(index);
  finishHandshakes(1);
  ours.rekey();
  ours.send('ping');
  finishHandshakes(2);
  network.runUntil(() => peer.texts.length === 1, 20_000);
  peer.send('pong');
  network.runUntil(() => ours.texts.length === 1, 20_000);
  expect([peer.texts, ours.texts], `without ${dropped}`).toEqual([['ping'], ['pong']]);
  return network.packetCount;
}

test.for(ROLES)(
  'a %s changes keys with an old peer whichever packet, or two close together, is lost',
  (role) => {
    const count = run(role, []);
    for (let first = 0; first < count; first++) {
      for (const gap of [0, 1, 2]) run(role, [first, first + gap]);
    }
  },
);
