import { SeededRandom } from '@sealane/simulator';
import { expect, test } from 'vitest';
import { encodeCapturedPacket, encodeCaptureHeader, Inspector, TextReport } from '../src/index.ts';
import { Shelf } from '../src/shelf.ts';
import { conversation, framesOf, join, pcap, unwrap, withCrc } from './support/captures.ts';
import { fixture, inspect } from './support/inspect.ts';

const ROUNDS = Number(process.env.FUZZ_ROUNDS ?? 50);
const keyLog = fixture('openssl.keylog');
const FRAMES = framesOf(fixture('openssl.pcap'))
  .slice(0, 77)
  .filter(({ length }) => length < 1000);

function mutate(random: SeededRandom, bytes: Buffer, times: number) {
  const below = (limit: number) => Math.floor(random.fraction() * limit);
  for (let count = 0; count < times; count++) {
    bytes[below(bytes.length)] = [0, 1, 0xff, below(256), below(32)][below(5)];
  }
  return bytes;
}

test('no mutation of a file makes the inspector throw', () => {
  const place = { host: '::1', port: 1 };
  const blocks = FRAMES.map((frame) => {
    const sctp = unwrap(frame).payload;
    return encodeCapturedPacket(
      { direction: 'in', layer: 'udp', local: place, remote: place, sctp },
      0,
    );
  });
  const files = [pcap(FRAMES, 1), join(encodeCaptureHeader(), ...blocks)];
  for (let seed = 1; seed <= ROUNDS; seed++) {
    const file = mutate(new SeededRandom(seed), Buffer.from(files[seed % 2]), 1 + (seed % 30));
    expect(inspect(file, { keyLog, pieceLength: 999 }).findings.at(-1)).toHaveProperty('summary');
  }
});

test('nor does any mutation of packets whose checksums are then put right', () => {
  for (let seed = 1; seed <= ROUNDS; seed++) {
    const random = new SeededRandom(seed);
    // Without the INITs no HMAC gives a mutation away, so it reaches DTLS.
    const frames = FRAMES.slice(seed % 2 ? 0 : 4).map((frame) => Buffer.from(frame));
    for (const { payload } of frames.map(unwrap)) {
      if (random.chance(0.3)) withCrc(mutate(random, payload, 3));
    }
    expect(inspect(pcap(frames, 1), { keyLog }).summary.sctpPackets).toBe(frames.length);
  }
});

test('a flood of associations is reported as it goes, and none is lost', () => {
  const count = 11_000;
  const inits = Array.from({ length: count }, (_, index) => {
    return conversation({ clientTag: index + 1, client: index + 3 }).opening()[0];
  });
  let titles = 0;
  const report = new TextReport((line) => {
    if (/^Association \d+: .*\d$/.test(line)) titles++;
  });
  const inspector = new Inspector({ onFinding: (finding) => report.add(finding) });
  inspector.push(pcap(inits));
  expect(titles).toBeGreaterThanOrEqual(count - 10_000);
  inspector.end();
  expect(titles).toBe(count);
});

test('a shelf forgets its oldest entries rather than pass its budget', () => {
  const shelf = new Shelf<number>(100_000);
  const keys = Array.from({ length: 100 }, (_, index) => String(index));
  for (const key of keys) shelf.put(key, 1, 10_000);
  const kept = keys.filter((key) => shelf.take(key));
  expect(kept.length).toBeLessThan(10);
  expect(kept.slice(-5)).toEqual(keys.slice(-5));
});
