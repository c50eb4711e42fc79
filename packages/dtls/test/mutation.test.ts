import { SeededRandom } from '@sealane/simulator';
import { concatBytes, toHex } from '@sealane/wire';
import { describe, expect, test } from 'vitest';
import { fixtureDer } from '../../crypto/test/credentials.ts';
import type { Fragment } from '../src/handshake/flights/fragment.ts';
import { MAX_MESSAGE_LENGTH, Reassembler } from '../src/handshake/flights/reassembler.ts';
import { misbehave } from './misbehave.ts';
import { otherRole, Pair, ROLES, SctpPair, VERSIONS } from './pair.ts';

function mutate(bytes: Uint8Array, random: SeededRandom) {
  // Headers and lengths lie near the start, so half of the changes go there.
  const at = random.integer(
    0,
    Math.max(0, Math.min(bytes.length, random.chance(0.5) ? 50 : 9999) - 1),
  );
  const [before, after] = [bytes.subarray(0, at), bytes.subarray(at + 1)];
  return [
    () => concatBytes([before, Uint8Array.of(bytes[at] ^ (1 << random.integer(0, 7))), after]),
    () => concatBytes([before, Uint8Array.of(bytes[at] === 0 ? 0xff : 0), after]),
    () => concatBytes([before, random.bytes(random.integer(2, 8)), after]),
    () => before.slice(),
  ][random.integer(0, 3)]();
}

describe.for(VERSIONS)('DTLS %s', (version) => {
  test('with a datagram changed on the path, it connects rightly or closes', () => {
    const outcomes = new Set<string>();
    for (let seed = 0; seed < 300; seed++) {
      const random = new SeededRandom(seed);
      const pair = new Pair({
        both: {
          verifyAddress: seed % 2 === 0,
          connectionId: seed % 3 ? undefined : Uint8Array.of(1),
        },
        client: { versions: version === '1.3' ? VERSIONS : [version] },
      });
      const target = random.integer(0, 4);
      pair.network.filter = (datagram) => {
        if (datagram.index === target) datagram.bytes = mutate(datagram.bytes, random);
        return true;
      };
      pair.network.runFor(130_000);

      const { client, server } = pair;
      for (const role of ROLES) {
        if (!pair[role].connected) {
          expect(pair[role].error).toBeDefined();
          continue;
        }
        expect(pair[role].dtls.security!.version).toBe(version);
        expect(pair[role].peerChain!.map(toHex)).toEqual([
          toHex(fixtureDer(otherRole(role), 'cert')),
        ]);
        expect(client.keyLog).toEqual(server.keyLog);
      }
      if (client.connected && server.connected) expect(pair.exchange()).toEqual(['ping', 'pong']);
      outcomes.add(client.error?.code ?? 'connected');
    }
    expect([...outcomes]).toEqual(
      expect.arrayContaining(['connected', 'ERR_DTLS_PROTOCOL', 'ERR_DTLS_ALERT']),
    );
  });

  test.for(ROLES)(
    'with a message changed by a %s that holds the keys, nothing throws',
    (culprit) => {
      let random: SeededRandom;
      let countdown: number;
      let changed: number | undefined;
      misbehave(culprit, ({ type, body }) => {
        if (countdown-- !== 0) return [{ type, body }];
        changed = type;
        return [{ type, body: mutate(body, random) }];
      });

      const alerts = new Set<string>();
      for (let seed = 0; seed < 200; seed++) {
        random = new SeededRandom(seed);
        countdown = random.integer(0, 5);
        changed = undefined;
        const both = { versions: [version], alpn: ['chat'], serverName: 'a.test' };
        const victim = new SctpPair({ both }).run()[otherRole(culprit)];
        const isProof = [12, 15, 20].includes(changed!);
        if (isProof) expect(victim.connected).toBe(false);
        if (victim.error) alerts.add(victim.error.message.split(':')[0]);
      }
      expect(alerts.size).toBeGreaterThan(2);
    },
  );
});

describe('reassembly is bounded', () => {
  const fragment = (messageSeq: number, messageLength: number, type = 11): Fragment => ({
    type,
    messageSeq,
    messageLength,
    offset: 0,
    bytes: Uint8Array.of(0),
  });

  test('in how far ahead, and how much, it keeps, yet always has room for the next message', () => {
    const reassembler = new Reassembler();
    const sizes = [
      [9, 1],
      [8, 60_000],
      [7, 60_000],
      [6, 1],
      [0, MAX_MESSAGE_LENGTH],
    ];
    const kept = sizes.map(([messageSeq, length]) =>
      reassembler.add(fragment(messageSeq, length), 0),
    );
    expect(kept).toEqual([false, true, false, true, true]);
  });

  test('in the length of a message, which its fragments must agree on', () => {
    const reassembler = new Reassembler();
    expect(() => reassembler.add(fragment(0, MAX_MESSAGE_LENGTH + 1), 0)).toThrow('shorten');
    reassembler.add(fragment(0, 10), 2);
    for (const [other, epoch] of [
      [fragment(0, 11), 2],
      [fragment(0, 10, 12), 2],
      [fragment(0, 10), 3],
    ] as const) {
      expect(() => reassembler.add(other, epoch)).toThrow('disagree');
    }
  });
});
