import { describe, expect, test } from 'vitest';
import { withChecksum } from '../../../sctp/test/support/forge.ts';
import { ALLOW, connectOldPeer, meetOldPeer, ONLY, ROLES } from '../support/old-peer.ts';
import { connectPair, createPair, pattern } from '../support/pair.ts';
import { Chunk, chunksOf, parametersOf, tap } from '../support/wiretap.ts';

const POLICIES = { never: {}, allow: ALLOW, only: ONLY };
const BOTH_VERSIONS = { dtls: { versions: undefined } };
const ADAPTATION_INDICATION = 0xc006;
const SHA_1 = 1;
const SHA_256 = 3;

function policies(client: keyof typeof POLICIES, server: keyof typeof POLICIES) {
  return { both: BOTH_VERSIONS, client: POLICIES[client], server: POLICIES[server] };
}

describe('between two Sealane ends', () => {
  test.for([
    ['allow', 'allow'],
    ['allow', 'never'],
    ['never', 'allow'],
  ] as const)('§6.5: %s and %s do not fall back, and have no limit', ([ours, theirs]) => {
    const { client, server, both, network } = connectPair(policies(ours, theirs));
    for (const { session } of both) {
      expect(session).toMatchObject({ mode: 'dtls-sctp', peerMaxMessageSize: Infinity });
      expect(session.security?.version).toBe('1.3');
    }
    client.send(pattern(50_000));
    network.runUntil(() => server.bytesReceived === 50_000);
  });

  test.for([
    ['only', 'only'],
    ['only', 'allow'],
    ['allow', 'only'],
  ] as const)('%s and %s speak RFC 6083, as one of them was told to', ([ours, theirs]) => {
    for (const { session } of connectPair(policies(ours, theirs)).both) {
      expect(session).toMatchObject({ mode: 'rfc6083', peerMaxMessageSize: 16_384 });
    }
  });

  test.for([
    ['only', 'never'],
    ['never', 'only'],
  ] as const)('%s and %s refuse each other, and name the option', ([ours, theirs]) => {
    const { client, network } = createPair(policies(ours, theirs));
    network.runUntil(() => client.closed);
    expect(client.error?.code).toBe('ERR_SCTP_PEER_REFUSED');
    expect(client.error?.message).toContain('--rfc6083 allow');
  });

  test('§9: stripping the adaptation indication both ways is noticed in the handshake', () => {
    const { client, both, network, runUntil } = createPair(policies('allow', 'allow'));
    network.filter = (datagram) => {
      const [chunk] = chunksOf(datagram.bytes);
      if (chunk.type !== Chunk.init && chunk.type !== Chunk.initAck) return true;
      const bytes = Buffer.from(datagram.bytes);
      bytes[bytes.indexOf(parametersOf(chunk).get(ADAPTATION_INDICATION)!) + 7] = 99;
      datagram.bytes = withChecksum(bytes);
      return true;
    };
    runUntil((side) => side.closed);
    expect(client.error?.message).toMatch(/something on the path forced RFC 6083/);
    expect(both.some((side) => side.connected)).toBe(false);
  });
});

describe.for(ROLES)('as a %s', (role) => {
  test('§6.5: allow falls back for a peer without the indication', () => {
    const { ours, peer, network } = connectOldPeer(role);
    expect(ours.session).toMatchObject({
      mode: 'rfc6083',
      peerMaxMessageSize: 16_384,
      isPeerAnonymous: false,
      streamCount: 10,
      security: { version: '1.2' },
    });
    ours.send('ping');
    peer.send('pong');
    network.runFor(1000);
    expect([peer.texts, ours.texts]).toEqual([['ping'], ['pong']]);
  });

  test('§6.5: by default such a peer is refused, and the refusal names the option', () => {
    const reasons: string[] = [];
    const onRefusal = (reason: string) => reasons.push(reason);
    const { ours, peer, network } = meetOldPeer(role, { ours: { rfc6083: undefined, onRefusal } });
    network.runFor(1000);
    const error = role === 'client' ? ours.error : peer.closed?.error;
    expect(error?.message).toContain('--rfc6083 allow');
    expect(reasons).toEqual([expect.stringContaining('--rfc6083 allow')]);
  });

  test.for([
    ['no SCTP-AUTH', undefined, /needs SCTP-AUTH/],
    ['DATA unauthenticated', { chunkTypes: [192], hmacs: ['sha1'] }, /needs DATA/],
    ['FORWARD TSN unauthenticated', { chunkTypes: [0], hmacs: ['sha1'] }, /needs FORWARD TSN/],
  ] as const)('§6.5, step 2: a peer with %s is refused', ([, authentication, reason]) => {
    const { ours, peer, network } = meetOldPeer(role, { quirks: { sctp: { authentication } } });
    network.runFor(1000);
    expect((role === 'client' ? ours.error : peer.closed?.error)?.message).toMatch(reason);
  });

  test('allow relaxes nothing for a peer that announces the draft', () => {
    const sctp = {
      adaptationIndication: 2,
      authentication: { chunkTypes: 'all', hmacs: ['sha1'] },
    } as const;
    const { ours, peer, network } = meetOldPeer(role, { quirks: { sctp } });
    network.runFor(1000);
    expect((role === 'client' ? ours.error : peer.closed?.error)?.message).toMatch(/SHA-256/);
  });

  test.for([
    [['sha1'], SHA_1],
    [['sha1', 'sha256'], SHA_256],
  ] as const)('SHA-1 is used only where the peer has nothing better: %j', ([hmacs, expected]) => {
    const quirks = { sctp: { authentication: { chunkTypes: [0, 192], hmacs } } };
    const { network, finishHandshakes } = meetOldPeer(role, { quirks });
    const packets = tap(network);
    finishHandshakes(1);
    const used = packets.filter(({ from, auth }) => from === role && auth).map((p) => p.hmacId);
    expect(new Set(used)).toEqual(new Set([expected]));
  });
});

test('what a client queued before it knew its mode is sent, and its shutdown follows', () => {
  const { ours, peer, network } = meetOldPeer('client');
  ours.send('early');
  ours.shutdown();
  network.runUntil(() => peer.closeNotify);
  expect(peer.texts).toEqual(['early']);
});

test('a queued message that turns out too large is reported, and the others go', () => {
  const { ours, peer, network } = meetOldPeer('client');
  ours.send(pattern(16_385), { context: 'large' });
  ours.send('small');
  network.runUntil(() => peer.texts.length > 0);
  expect(peer.texts).toEqual(['small']);
  expect(ours.warnings).toEqual(['ERR_MESSAGE_TOO_LARGE']);
  expect(ours.eventsOf('send-failed')).toMatchObject([{ context: 'large', sent: false }]);
});

test('the option is refused where DTLS 1.2 is turned off', () => {
  expect(() => createPair({ version: '1.3', client: ALLOW })).toThrow(/needs DTLS 1.2/);
});
