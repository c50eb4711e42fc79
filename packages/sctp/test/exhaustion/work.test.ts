import { describe, expect, test } from 'vitest';
import { ChunkType } from '../../src/packet/chunk.ts';
import { encodeForwardTsn } from '../../src/packet/forward-tsn.ts';
import { forge, Puppet, sackChunk } from '../support/forge.ts';
import { MODES } from '../support/pair.ts';
import { countSteps } from './steps.ts';

const WIDE = { receiveWindow: 1 << 30 };
const BYTE = Uint8Array.of(1);
const list = (length: number, make) => Array.from({ length }, (_, index) => make(index));

/** The steps that 20 packets and their answers take, once one like them has come. */
function stepsFor(peer: Puppet, chunkNumbered: (index: number) => Uint8Array) {
  const [first, ...packets] = list(21, (index) => forge(peer.tag, [chunkNumbered(index)]));
  peer.feed(first);
  const steps = countSteps(() => {
    for (const packet of packets) peer.feed(packet);
  });
  expect(peer.side.closed).toBeUndefined();
  return steps;
}

/** Several times as much of what the peer chose may cost a quarter more, for binary searches. */
function expectFlat(stepsAt: (size: number) => number, few = 300, many = 2000) {
  const steps = stepsAt(few);
  expect(stepsAt(many)).toBeLessThan(1.25 * steps);
}

/** Our side has `count` chunks in flight after `acknowledged`, and nothing else to send. */
function withInFlight(count: number, options = {}) {
  const peer = new Puppet().connect(WIDE);
  let acknowledged = 0;
  const send = (length: number, messageOptions = {}) => {
    for (let index = 0; index < length; index++) peer.side.send(BYTE, messageOptions);
    peer.poll();
  };
  while (peer.side.stats.congestionWindow < 30 * count) {
    peer.side.send(new Uint8Array(peer.side.stats.congestionWindow + 2000));
    peer.poll();
    while (peer.side.stats.bytesInFlight > 0) {
      acknowledged = peer.side.association.tsnsSent;
      peer.say(sackChunk(acknowledged, WIDE));
    }
  }
  send(count, options);
  expect(peer.side.association.tsnsSent).toBe(acknowledged + count);
  return { peer, acknowledged };
}

describe('the work on a SACK does not grow with', () => {
  const block = (start: number, end = start) => ({ start, end });

  test.for([
    ['the holes below its block', (count) => [block(count)]],
    ['the length of its blocks', (count) => list(100, () => block(2, count))],
    [
      'the chunks that it has no room to report',
      (count) => [block(count), ...list(20, (index) => block(2 * index + 2))],
    ],
  ])('%s', ([, blocksFor]) => {
    expectFlat((count) => {
      const { peer, acknowledged } = withInFlight(count);
      const sack = sackChunk(acknowledged, { ...WIDE, gapBlocks: blocksFor(count) });
      for (let round = 0; round < 3; round++) peer.say(sack);
      return stepsFor(peer, () => sack);
    });
  });

  test('the abandoned chunks that it leaves unacknowledged', () => {
    expectFlat(
      (count) => {
        const { peer, acknowledged } = withInFlight(count, { maxRetransmissions: 0 });
        peer.wait(1500);
        expect(peer.side.stats.messagesAbandoned).toBe(count);
        return stepsFor(peer, (index) => sackChunk(acknowledged + index + 1, WIDE));
      },
      1100,
      4000,
    );
  });
});

describe.for(MODES)('with $mode, work does not grow with', ({ interleaving }) => {
  const type = interleaving ? ChunkType.iForwardTsn : ChunkType.forwardTsn;
  const middle = (number: number) => ({ beginning: false, ending: false, fragmentNumber: number });

  function after(count: number, chunkNumbered) {
    const peer = new Puppet({ interleaving }).connect();
    for (let first = 0; first < count; first += 50) {
      peer.say(...list(50, (index) => chunkNumbered(peer, first + index)));
    }
    expect(peer.side.stats.discards.window).toBe(0);
    return peer;
  }

  test('the gaps among the TSNs', () => {
    const stepsAt = (count: number) => {
      const peer = after(count, (puppet, index) =>
        puppet.data(4 * index + 4, BYTE, middle(index + 100)),
      );
      return stepsFor(peer, (index) => peer.data(4 * index + 2, BYTE, middle(index + 1)));
    };
    expectFlat(stepsAt);
  });

  test('the fragments that wait for their beginning', () => {
    expectFlat((count) => {
      const peer = after(count, (puppet, index) => puppet.data(index + 2, BYTE, middle(index + 1)));
      return stepsFor(peer, (index) =>
        peer.data(count + index + 2, BYTE, middle(count + index + 1)),
      );
    });
  });

  test('the half-sent messages', () => {
    const begin = (puppet, index) =>
      puppet.data(2 * index + 2 - (interleaving ? index + 1 : 0), BYTE, {
        streamId: index,
        ending: false,
      });
    expectFlat((count) => {
      const peer = after(count, begin);
      return stepsFor(peer, (index) =>
        peer.data(interleaving ? count + index + 1 : 2 * index + 3, BYTE, {
          streamId: index,
          ...middle(1),
        }),
      );
    });
  });

  test('how far a FORWARD TSN leaps', () => {
    const stepsAt = (tsns: number, messages: number) => {
      const peer = new Puppet({ interleaving }).connect();
      return stepsFor(peer, (index) => {
        const skipped = [{ streamId: 0, messageNumber: ((index + 1) * messages) % 2 ** 32 }];
        return encodeForwardTsn(type, {
          newCumulativeTsn: ((index + 1) * tsns) % 2 ** 32,
          skipped,
        });
      });
    };
    expect(stepsAt(2 ** 31 - 1, interleaving ? 2 ** 30 : 2 ** 14)).toBeLessThan(
      1.25 * stepsAt(1, 1),
    );
  });
});
