import { createHmac } from 'node:crypto';
import { SealaneError } from '@sealane/wire';
import { describe, expect, test } from 'vitest';
import { withChecksum } from '../../../sctp/test/support/forge.ts';
import {
  CHANGE_CIPHER_SPEC,
  connectOldPeer,
  meetOldPeer,
  ONLY,
  ROLES,
} from '../support/old-peer.ts';
import { CLIENT, createPair, SERVER } from '../support/pair.ts';
import { Chunk, parametersOf, type TappedPacket, tap } from '../support/wiretap.ts';

const withLabelBug = (labelBug: boolean) => ({ rfc6083: { policy: 'allow', labelBug } }) as const;

/** The key of the first transmission of each of a side's DATA chunks. */
function recordsOf(packets: TappedPacket[], side: string) {
  const chunks = packets
    .filter(({ from }) => from === side)
    .flatMap(({ data, keyId }) =>
      data.map(({ tsn, payload }) => ({ tsn, type: payload[0], keyId })),
    );
  return chunks.filter(({ tsn }, index) => chunks.findIndex((each) => each.tsn === tsn) === index);
}

describe.for(ROLES)('as a %s', (role) => {
  test('§4.8: the handshake goes under key 0, and each Finished under the next key', () => {
    const { ours, network, finishHandshakes } = meetOldPeer(role);
    const packets = tap(network);
    finishHandshakes(1);
    ours.rekey();
    finishHandshakes(2);
    const records = recordsOf(packets, role);
    let expected = 0;
    for (const { type, keyId } of records) {
      expect(keyId).toBe(expected);
      if (type === CHANGE_CIPHER_SPEC) expected++;
    }
    expect(expected).toBe(2);
  });

  test('§4.8: the old key is removed after the peer’s Finished', () => {
    const { ours, peer, network } = connectOldPeer(role);
    peer.association.addKey(0, new Uint8Array(0));
    peer.sendRaw(peer.seal('under key 0'), {}, 0);
    network.runFor(300);
    expect(ours.texts).toEqual([]);
    expect(ours.session.stats().sctp.discards.authentication).toBeGreaterThan(0);
  });

  test.for([true, false])(
    'scenario 14: a peer whose switch is late (%s) just works',
    (switchesLate) => {
      const { ours, peer, network, finishHandshakes } = connectOldPeer(role, {
        quirks: { switchesLate },
      });
      peer.renegotiate();
      finishHandshakes(2);
      peer.send('under key 2');
      network.runFor(100);
      expect([ours.texts, ours.session.stats().keyId]).toEqual([['under key 2'], 2]);
    },
  );

  test('scenario 14: the option makes a NUL in the label work', () => {
    const { ours, peer, network } = connectOldPeer(role, {
      ours: withLabelBug(true),
      quirks: { labelBug: true },
    });
    ours.send('ping');
    network.runFor(100);
    expect(peer.texts).toEqual(['ping']);
  });

  test.for([true, false])(
    'scenario 14: labels that differ (ours has the NUL: %s) end both sides at once, naming the option',
    (ourBug) => {
      const { ours, peer, network } = meetOldPeer(role, {
        ours: withLabelBug(ourBug),
        quirks: { labelBug: !ourBug },
      });
      network.runUntil(() => ours.closed && peer.closed !== undefined, 2000);
      expect(ours.error?.code).toBe('ERR_RFC6083_LABEL_MISMATCH');
      expect(ours.error?.message).toMatch(/rfc6083LabelBug.*-sctp_label_bug/);
      expect(ours.connected).toBe(false);
    },
  );

  test('a peer that reads long after it acknowledges has the key late, and still connects', () => {
    const { ours } = connectOldPeer(role, { quirks: { readDelay: 700 } });
    expect(ours.session.stats().keyId).toBe(1);
  });

  test('§6.5.1, step 3: a refused certificate ends the association, and the peer learns why', () => {
    const { ours, peer, network } = meetOldPeer(role);
    ours.judge = () => new SealaneError('ERR_TEST', 'not trusted');
    network.runUntil(() => ours.closed && peer.closed !== undefined, 1000);
    expect([ours.connected, ours.error?.code]).toEqual([false, 'ERR_TEST']);
    expect(peer.error?.message).toContain('bad_certificate');
  });
});

test('scenario 14: two Sealane ends with different labels both name the option', () => {
  const client = { rfc6083: { ...ONLY.rfc6083, labelBug: true } };
  const { both, runUntil } = createPair({ version: '1.2', client, server: ONLY });
  runUntil((side) => side.closed, 1000);
  for (const { error } of both) expect(error?.message).toContain('rfc6083LabelBug');
});

describe('the first message, to a server that acknowledged Finished under the empty key,', () => {
  function connect() {
    const rig = meetOldPeer('client', { quirks: { readDelay: 30 } });
    rig.ours.send('first');
    rig.network.runUntil(() => rig.ours.connected);
    return rig;
  }

  test('waits one round trip, and no timer', () => {
    const { peer, network } = connect();
    network.runFor(100);
    expect(peer.texts).toEqual(['first']);
  });

  test('leaves if the server answers with SHUTDOWN and no SACK', () => {
    const { ours, peer, network } = connect();
    tap(network, ({ from, data }) => from === 'server' || data.every(({ ppid }) => ppid === 46));
    peer.association.shutdown(network.now);
    network.runFor(5000);
    expect([ours.session.stats().recordsSealed, ours.closed]).toEqual([1, true]);
  });
});

test('§4.8: key 1 follows key 65535', () => {
  const pair = createPair({ version: '1.2', both: { ...ONLY, initialKeyId: 65_535 } });
  pair.runUntil((side) => side.connected);
  pair.client.rekey();
  pair.finishRekeys(1);
  expect(pair.both.map(({ session }) => session.stats().keyId)).toEqual([1, 1]);
});

test('a packet with nothing but an AUTH chunk is taken, and one with a wrong HMAC ends nothing', () => {
  const { ours, peer, network, finishHandshakes } = meetOldPeer('server');
  ours.verdictDelay = 500;
  const packets = tap(network);
  network.runUntil(() => ours.has('verify-certificate'));
  const vectors = [Chunk.init, Chunk.initAck].map((type) => {
    const parameters = parametersOf(
      packets.find(({ chunks }) => chunks[0].type === type)!.chunks[0],
    );
    return Buffer.concat([0x8002, 0x8003, 0x8004].map((id) => parameters.get(id)!));
  });
  const header = packets.findLast(({ from }) => from === 'client')!.bytes.subarray(0, 12);
  const discardsAfter = (keyId: number) => {
    const auth = Buffer.concat([Buffer.of(Chunk.auth, 0, 0, 28, 0, keyId, 0, 1), Buffer.alloc(20)]);
    createHmac('sha1', Buffer.concat(vectors)).update(auth).digest().copy(auth, 8);
    network.inject(withChecksum(Buffer.concat([header, auth])), CLIENT, SERVER, 0);
    network.runFor(1);
    const { authentication, malformed } = ours.session.stats().sctp.discards;
    return authentication + malformed;
  };
  expect([discardsAfter(0), discardsAfter(1)]).toEqual([0, 1]);
  finishHandshakes(1);
  expect(peer.closed).toBeUndefined();
});

test('user data under the empty key is never delivered', () => {
  const { ours, peer, network } = meetOldPeer('client');
  tap(network, ({ from, keyId }) => from === 'client' || keyId !== 1);
  network.runUntil(() => peer.handshakes === 1);
  peer.association.addKey(0, new Uint8Array(0));
  peer.sendRaw(peer.seal('replayable'), { unordered: true }, 0);
  network.runUntil(() => ours.closed);
  expect([ours.error?.code, ours.texts]).toEqual(['ERR_DTLS_SCTP_UNPROTECTED', []]);
});

test('scenario 14: where no packet under the new key tells the cause, the timeout names the option', () => {
  const { ours, network } = meetOldPeer('server', { quirks: { labelBug: true } });
  tap(network, ({ keyId }) => keyId !== 1);
  network.runUntil(() => ours.closed);
  expect(ours.error?.code).toBe('ERR_CONNECT_TIMEOUT');
  expect(ours.error?.message).toContain('rfc6083LabelBug');
});
