import { readUint16 } from '@sealane/wire';
import { LinkType } from './numbers.ts';

const IP_ETHER_TYPES = [0x0800, 0x86dd];
/** 802.1Q, 802.1ad, and the tag that QinQ had before it. */
const VLAN_ETHER_TYPES = [0x8100, 0x88a8, 0x9100];
const VLAN_TAG_LENGTH = 4;
/** AF_INET, and AF_INET6 as Linux, Windows and the BSDs number it. */
const IP_FAMILIES = [2, 10, 23, 24, 28, 30];

/** The IP packet in a frame. */
export function unwrapLink(
  linkType: number,
  frame: Uint8Array,
): Uint8Array | 'not-ip' | 'unknown-link' {
  switch (linkType) {
    case LinkType.ethernet:
      return afterEtherType(frame, 12, 14);
    case LinkType.linuxCooked:
      return afterEtherType(frame, 14, 16);
    case LinkType.linuxCooked2:
      return afterEtherType(frame, 0, 20);
    case LinkType.null:
    case LinkType.loop:
      // The family is in the byte order of the machine that captured.
      return IP_FAMILIES.includes(frame[0] | frame[3]) ? frame.subarray(4) : 'not-ip';
    case LinkType.raw:
    case LinkType.rawOnBsd:
    case LinkType.rawOnOpenBsd:
    case LinkType.ipv4:
    case LinkType.ipv6:
      return frame;
    default:
      return 'unknown-link';
  }
}

function afterEtherType(frame: Uint8Array, typeAt: number, start: number): Uint8Array | 'not-ip' {
  let type = readUint16(frame, typeAt);
  let offset = start;
  for (; VLAN_ETHER_TYPES.includes(type); offset += VLAN_TAG_LENGTH) {
    type = readUint16(frame, offset + 2);
  }
  return IP_ETHER_TYPES.includes(type) ? frame.subarray(offset) : 'not-ip';
}
