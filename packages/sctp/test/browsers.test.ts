import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { decodePacket } from '../src/index.ts';
import { ChunkType, encodeChunk } from '../src/packet/chunk.ts';
import { dataChunk, hasRealChecksum, names, Puppet } from './support/forge.ts';

it.each([
  { name: 'chromium156', interleaving: false, zeroChecksum: false, streamCount: 65_535 },
  {
    name: 'chromium156-interleaving',
    interleaving: true,
    zeroChecksum: false,
    streamCount: 65_535,
  },
  { name: 'firefox153', interleaving: true, zeroChecksum: false, streamCount: 65_535 },
  { name: 'firefox153-usrsctp', interleaving: true, zeroChecksum: false, streamCount: 2048 },
  { name: 'node-datachannel0.33', interleaving: false, zeroChecksum: true, streamCount: 1024 },
])('the captured INIT of $name leads to an association on its terms', (expected) => {
  const file = new URL(`fixtures/${expected.name}.sctp-init.hex`, import.meta.url);
  const packet = Buffer.from(readFileSync(file, 'utf8').trim(), 'hex');
  const [init] = decodePacket(packet).chunks;
  const peer = new Puppet({ lowerLayer: 'dtls', interleaving: true });

  const [initAck] = peer.feed(packet);
  expect(initAck.packet.verificationTag).toBe(init.initiateTag);
  expect(hasRealChecksum(initAck.packet.bytes)).toBe(true);
  peer.tag = initAck.initiateTag;
  const echo = encodeChunk(ChunkType.cookieEcho, initAck.parameters.at(-1).value);
  const answers = peer.say(echo, dataChunk(expected.interleaving, init.initialTsn, 'hello'));

  expect([names(answers), peer.side.texts]).toEqual([['COOKIE ACK', 'SACK'], ['hello']]);
  expect(hasRealChecksum(answers[0].packet.bytes)).toBe(!expected.zeroChecksum);
  const { interleaving, streamCount, peer: capabilities } = peer.side.association;
  expect({
    name: expected.name,
    interleaving,
    streamCount,
    zeroChecksum: capabilities.zeroChecksum,
  }).toEqual(expected);
  expect(capabilities).toMatchObject({ partialReliability: true, streamReset: true });
});
