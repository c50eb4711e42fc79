import { readFileSync } from 'node:fs';
import { concatBytes } from '@sealane/wire';
import { describe, expect, test } from 'vitest';
import { decodeFragments, encodeFragment } from '../src/handshake/flights/fragment.ts';
import {
  ExtensionType,
  SELECTED_VERSION,
  SERVER_SHARE,
  SIGNATURE_ALGORITHMS,
  SUPPORTED_GROUPS,
} from '../src/handshake/messages/extensions.ts';
import { decodeServerHello } from '../src/handshake/messages/hello.ts';
import { HandshakeType } from '../src/handshake/messages/message.ts';
import { isClientHello, measureRecord } from '../src/index.ts';
import { FULL_HEADER_LENGTH } from '../src/record/framing.ts';
import { editClientHello, misbehave } from './misbehave.ts';
import { fromHex, Pair, Peer, plaintextRecord, VERSIONS } from './pair.ts';

function captured(name: string) {
  const text = readFileSync(new URL(`./fixtures/${name}.clienthello.hex`, import.meta.url), 'utf8');
  return text.trim().split('\n').map(fromHex);
}

function answerTo(datagrams: Uint8Array[]) {
  const server = new Peer('server', { groups: undefined, maxDatagramSize: 1400 });
  for (const datagram of datagrams) server.dtls.handlePacket(datagram, 0);
  const [first] = server.poll();
  expect(server.error).toBeUndefined();
  const length = measureRecord(first, 0, first.length, 0);
  return decodeServerHello(decodeFragments(first.subarray(FULL_HEADER_LENGTH, length))[0].bytes);
}

describe('a server answers', () => {
  test.for([
    ['chromium156', 0x11ec],
    ['chromium156-nopqc', 0x001d],
    ['firefox153', 0x11ec],
    ['firefox153-nopqc', 0x001d],
    ['firefox153-dtls13only', 0x11ec],
  ] as const)('the hello of %s with DTLS 1.3 and no retry', ([name, group]) => {
    const datagrams = captured(name);
    expect(datagrams.every(isClientHello)).toBe(true);
    const { extensions } = answerTo(datagrams.reverse());
    expect(extensions.get(SELECTED_VERSION)).toBe(0xfefc);
    expect(extensions.require(SERVER_SHARE).group).toBe(group);
    expect(extensions.raw.size).toBe(2);
  });

  test('a Firefox hello made of one part of each transmission, which are cut differently', () => {
    const [first, second, resentFirst, resentSecond] = captured('firefox153-dtls13only');
    expect(first.length).not.toBe(resentFirst.length);
    const overlapping =
      first.length > resentFirst.length ? [first, resentSecond] : [resentFirst, second];
    expect(answerTo(overlapping).extensions.get(SELECTED_VERSION)).toBe(0xfefc);
  });

  test('a Firefox held to DTLS 1.2 without use_srtp or ALPN', () => {
    const { cipherSuite, extensions } = answerTo(captured('firefox153-dtls12'));
    const { recordSizeLimit, renegotiationInfo, ecPointFormats, extendedMasterSecret } =
      ExtensionType;
    expect(cipherSuite).toBe(0xc02b);
    expect(new Set(extensions.raw.keys())).toEqual(
      new Set([recordSizeLimit, renegotiationInfo, ecPointFormats, extendedMasterSecret]),
    );
  });
});

test.for(VERSIONS)('DTLS %s passes over GREASE and the order of extensions', (version) => {
  misbehave(
    'client',
    editClientHello((hello) => {
      const { extensions } = hello;
      hello.cipherSuites = [0x0a0a, ...hello.cipherSuites];
      for (const list of [SUPPORTED_GROUPS, SIGNATURE_ALGORITHMS]) {
        extensions.set(list, [0x1a1a, ...extensions.require(list)]);
      }
      const entries = [...extensions.raw, [0x2a2a, Uint8Array.of(0)] as const].reverse();
      extensions.raw.clear();
      for (const [type, data] of entries) extensions.raw.set(type, data);
    }),
  );
  expect(new Pair({ both: { versions: [version] } }).connect().exchange()).toEqual([
    'ping',
    'pong',
  ]);
});

test('scenario 12: a 1461-byte hello reversed, duplicated, overlapping and once lost gives 1.3', () => {
  let body = new Uint8Array();
  misbehave('client', (message, layer) => {
    if (message.type !== HandshakeType.ClientHello) return [message];
    const [hello] = editClientHello(({ extensions }) => {
      const versions = extensions.raw.get(ExtensionType.supportedVersions)!;
      extensions.raw.delete(ExtensionType.supportedVersions);
      extensions.raw.set(ExtensionType.padding, new Uint8Array(1461 - message.body.length - 4));
      extensions.raw.set(ExtensionType.supportedVersions, versions);
    })(message, layer);
    body = hello.body.slice();
    return [hello];
  });
  const pair = new Pair({ both: { groups: undefined }, client: { expectsDtls13: true } });
  pair.network.filter = ({ bytes }) => !isClientHello(bytes);
  const hello = { type: HandshakeType.ClientHello, messageSeq: 0, epoch: 0, body };
  const part = (start: number, end: number) =>
    plaintextRecord(22, encodeFragment(hello, start, end));
  expect(body).toHaveLength(1461);

  for (const datagram of [
    part(1440, 1461),
    part(1440, 1461),
    concatBytes([part(900, 1450), part(0, 400)]),
  ]) {
    pair.deliver('server', datagram);
  }
  pair.network.runFor(300);
  expect(pair.server.events).toEqual([]);
  pair.deliver('server', part(350, 1000));
  expect(pair.connect().server.dtls.security).toMatchObject({
    version: '1.3',
    group: 'X25519MLKEM768',
  });
});
