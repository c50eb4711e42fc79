import { describe, test } from 'vitest';
import { channelScenarios, expectDeliveryUnderLoss } from '../../session/test/scenarios.ts';
import { webRtcStack } from './stack.ts';

const SEEDS = 20;

describe('channels over WebRTC', () => channelScenarios(webRtcStack()));

test.each([
  ['1.3', 'client', 1000],
  ['1.3', 'server', 2000],
  ['1.2', 'client', 3000],
  ['1.2', 'server', 4000],
] as const)(
  'all arrives once and in order under loss, duplication and reordering: DTLS %s, answerer as %s',
  (version, dtlsRole, firstSeed) => {
    for (let seed = firstSeed; seed < firstSeed + SEEDS; seed++) {
      const server = { dtlsRole, dtls: { versions: [version] }, snap: seed % 2 === 0 };
      expectDeliveryUnderLoss(webRtcStack({ server }), seed);
    }
  },
);
