import { describe, expect, test } from 'vitest';
import { createPair, type Pair, VERSIONS, type Version } from './support/pair.ts';
import { QUICK } from './support/quick-crypto.ts';

type Phase = (pair: Pair, startDropping: () => void) => void;

function connect(pair: Pair) {
  pair.runUntil((side) => side.connected);
  pair.network.runFor(1000);
}

/** Each phase sends one message each way, and returns when its procedure is over. */
const PHASES: Record<string, Phase> = {
  'the first handshake'(pair, startDropping) {
    startDropping();
    pair.client.send('during');
    pair.server.onEvent = ({ type }) => type === 'connected' && pair.server.send('during');
    pair.runUntil((side) => side.messages.length === 1, 60_000);
  },
  'a rekey'(pair, startDropping) {
    connect(pair);
    startDropping();
    pair.client.rekey();
    pair.client.send('during');
    pair.server.onEvent = ({ type }) => type === 'rekeyed' && pair.server.send('during');
    pair.finishRekeys(1, 9000);
  },
  'crossed rekeys'(pair, startDropping) {
    connect(pair);
    startDropping();
    for (const side of pair.both) {
      side.rekey();
      side.send('during');
    }
    pair.finishRekeys(1, 9000);
  },
  'a shutdown'(pair, startDropping) {
    connect(pair);
    startDropping();
    for (const side of pair.both) side.send('during');
    pair.client.shutdown();
    pair.runUntil((side) => side.closed, 60_000);
  },
  'a shutdown from both sides in mid-rekey'(pair, startDropping) {
    connect(pair);
    pair.server.rekey();
    pair.network.runFor(25);
    startDropping();
    for (const side of pair.both) {
      side.send('during');
      side.shutdown();
    }
    pair.runUntil((side) => side.closed, 60_000);
  },
};

/** Runs a phase without the packets at these places in it. Returns how many it had. */
function run(version: Version, phase: Phase, dropped: number[]) {
  const pair = createPair({ version, ...QUICK });
  let count = 0;
  try {
    phase(pair, () => {
      pair.network.filter = () => !dropped.includes(count++);
    });
    pair.network.runFor(20_000);
    const packetCount = count;
    pair.server.onEvent = undefined;

    // Nothing may be left half done: the next rekey and the shutdown need a sound state.
    if (!pair.client.closed) {
      const { rekeys } = pair.server.session.stats();
      pair.server.rekey();
      pair.finishRekeys(rekeys + 1, 9000);
      pair.server.shutdown();
      pair.runUntil((side) => side.closed, 60_000);
    }
    for (const side of pair.both) expect([side.texts, side.error]).toEqual([['during'], undefined]);
    return packetCount;
  } catch (cause) {
    throw new Error(`without packets ${dropped}: ${cause}`, { cause });
  }
}

describe.for(VERSIONS)(
  'DTLS %s survives the loss of every packet, and of every pair',
  (version) => {
    test.for(Object.keys(PHASES))('in %s', (name) => {
      const phase = PHASES[name];
      const packetCount = run(version, phase, []);
      expect(packetCount).toBeGreaterThan(7);
      for (let first = 0; first < packetCount; first++) {
        // The second loss may also strike a packet that only the first brought about.
        const countAfterLoss = run(version, phase, [first]);
        for (let second = first + 1; second < countAfterLoss; second++)
          run(version, phase, [first, second]);
      }
    });
  },
);
