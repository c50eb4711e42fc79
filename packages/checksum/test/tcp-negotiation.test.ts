import { describe, expect, it } from 'vitest';
import { chooseTcpChecksum, negotiateTcpChecksum, sealTcpSegment } from '../src/index.ts';
import {
  ACK,
  ALTERNATES,
  CRC32C,
  FLETCHER8,
  FLETCHER16,
  IPV4,
  mssOption,
  OWN_OPTION,
  STANDARD,
  SYN,
  segmentOf,
} from './support/segments.ts';

const syn = (...options) => segmentOf({ flags: SYN, options });
const synAck = (...options) => segmentOf({ flags: SYN | ACK, options });
const own = (kind = 253) => [kind, 6, 0, 0, 0, 0];
const asking = (checksum, mss) => sealTcpSegment(syn(...mssOption(mss)), { ...IPV4, checksum });

describe('negotiation by option 14 (RFC 1146)', () => {
  it('uses an algorithm only if both SYNs name it', () => {
    const byNumber = [STANDARD, FLETCHER8, FLETCHER16, CRC32C];
    for (const [number, checksum] of byNumber.entries()) {
      for (const other of byNumber.keys()) {
        const agreed = negotiateTcpChecksum(syn(14, 3, number), synAck(1, 14, 3, other));
        expect(agreed).toEqual(number === other ? checksum : STANDARD);
      }
      expect(negotiateTcpChecksum(syn(14, 3, number), synAck())).toEqual(STANDARD);
      expect(negotiateTcpChecksum(syn(), synAck(14, 3, number))).toEqual(STANDARD);
    }
  });

  it('works when both ends open at once', () => {
    expect(negotiateTcpChecksum(syn(14, 3, 2), syn(14, 3, 2))).toEqual(FLETCHER16);
  });

  it.each([
    ['has the wrong length', syn(14, 4, 0, 1)],
    ['contradicts another', syn(14, 3, 1, 14, 3, 2)],
    ['follows the end of the options', syn(0, 14, 3, 1)],
    ['lies inside another option', syn(99, 5, 14, 3, 1)],
    ['is in a segment without SYN', segmentOf({ options: [14, 3, 1] })],
    ['is in a cut header', syn(14, 3, 1).subarray(0, 23)],
  ])('ignores a request that %s', (_name, segment) => {
    expect(negotiateTcpChecksum(segment, synAck(14, 3, 1))).toEqual(STANDARD);
    const policy = { supported: ALTERNATES, mtu: 9000, mss: 8960 };
    expect(chooseTcpChecksum(policy, segment)).toEqual(STANDARD);
  });

  it('tells an onlooker when both ends agree on an unknown algorithm', () => {
    expect(negotiateTcpChecksum(syn(14, 3, 4), synAck(14, 3, 4))).toBeUndefined();
    expect(negotiateTcpChecksum(syn(14, 3, 4), synAck())).toEqual(STANDARD);
  });

  it('offers the best that it supports, and answers only with what was asked', () => {
    const policy = { supported: [FLETCHER16, FLETCHER8], mtu: 1500, mss: 1460 };
    expect(chooseTcpChecksum(policy)).toEqual(FLETCHER16);
    expect(chooseTcpChecksum(policy, syn(14, 3, 1))).toEqual(FLETCHER8);
    expect(chooseTcpChecksum(policy, syn(14, 3, 3))).toEqual(STANDARD);
    expect(chooseTcpChecksum(policy, syn())).toEqual(STANDARD);
  });
});

describe("negotiation by the draft's own option (§3)", () => {
  it('needs the option in both SYNs, whatever its value', () => {
    expect(negotiateTcpChecksum(syn(...own()), synAck(253, 6, 1, 2, 3, 4))).toEqual(OWN_OPTION);
    expect(negotiateTcpChecksum(syn(...own()), synAck())).toEqual(STANDARD);
    expect(negotiateTcpChecksum(syn(), synAck(...own()))).toEqual(STANDARD);
    expect(negotiateTcpChecksum(syn(...own()), synAck(14, 3, 3))).toEqual(STANDARD);
  });

  it('uses the kind that is set', () => {
    const checksum = { algorithm: 'crc32c', optionKind: 254 };
    const syns = [asking(checksum, 8960), synAck(...own(254))];
    expect(negotiateTcpChecksum(...syns, { optionKind: 254 })).toEqual(checksum);
    expect(negotiateTcpChecksum(...syns)).toEqual(STANDARD);
  });

  it('leaves alone another experiment on the same kind', () => {
    expect(negotiateTcpChecksum(syn(253, 4, 1, 2), synAck(253, 4, 1, 2))).toEqual(STANDARD);
  });

  it('gives way to an alternate algorithm agreed by option 14', () => {
    const both = (number) => syn(...own(), 14, 3, number);
    expect(negotiateTcpChecksum(both(1), both(1))).toEqual(FLETCHER8);
    expect(negotiateTcpChecksum(both(1), both(2))).toEqual(OWN_OPTION);
    expect(negotiateTcpChecksum(both(0), both(0))).toEqual(OWN_OPTION);
  });
});

describe.each([CRC32C, OWN_OPTION])('the jumbo rule (draft §2 and §3) for %j', (checksum) => {
  const supported = [checksum];

  it.each([
    [{ mtu: 9000, mss: 8940 }, true],
    [{ mtu: 8988, mss: 8948 }, true],
    [{ mtu: 8999, mss: 8947 }, false],
    [{ mtu: 1500, mss: 1460 }, false],
    [{ mtu: 1500, mss: 1460, crc32cAtAnySize: true }, true],
  ])('on a link of %j, offers: %s', (link, offers) => {
    expect(chooseTcpChecksum({ supported, ...link })).toEqual(offers ? checksum : STANDARD);
  });

  it.each([
    [{ mtu: 8988, mss: 8948 }, 8960, true],
    [{ mtu: 9000, mss: 8940 }, 1460, true],
    [{ mtu: 1500, mss: 1460 }, 1460, true],
    [{ mtu: 1500, mss: 1460 }, 8960, false],
    [{ mtu: 1500, mss: 1460, crc32cAtAnySize: true }, 8960, true],
  ])('on a link of %j, asked by a peer with MSS %i, agrees: %s', (link, peerMss, agrees) => {
    const offer = asking(checksum, peerMss);
    const answer = asking(chooseTcpChecksum({ supported, ...link }, offer), link.mss);
    expect(negotiateTcpChecksum(offer, answer)).toEqual(agrees ? checksum : STANDARD);
  });

  it('offers the next best on a small link', () => {
    const policy = { supported: [checksum, FLETCHER16], mtu: 1500, mss: 1460 };
    expect(chooseTcpChecksum(policy)).toEqual(FLETCHER16);
  });
});

it.each([
  [() => negotiateTcpChecksum(syn()), /synAck must be a Uint8Array/],
  [() => negotiateTcpChecksum(syn(), syn(), 254), /options must be an object/],
  [() => negotiateTcpChecksum(syn(), syn(), { optionKind: 14 }), /optionKind .* 35 to 255/],
  [() => chooseTcpChecksum(), /supported must be a list/],
  [() => chooseTcpChecksum({ supported: ['crc32c'] }), /must be an object, such as/],
  [() => chooseTcpChecksum({ supported: [], mtu: 1500 }), /mss must be a whole number/],
])('refuses a wrong argument: %#', (call, message) => expect(call).toThrow(message));
