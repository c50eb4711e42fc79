import {
  decodeText,
  encodeFrame,
  encodeText,
  type GatewayHeader,
  type Kind,
} from '@sealane/client/envelope';
import type { Content } from '../checks.ts';
import type { Delivery } from '../delivery/delivery.ts';
import { formatPosition } from '../position.ts';

/** Bytes are copied, or the history would keep the whole buffer that they arrived in. */
export function contentOf(kind: Kind, payload: Uint8Array): Content {
  return { kind, data: kind === 'binary' ? new Uint8Array(payload) : decodeText(payload) };
}

/** The same bytes for every member, so they are made once. */
export function frameOf(delivery: Delivery): Uint8Array {
  delivery.frame ??= encode(delivery);
  return delivery.frame;
}

function encode({ room, event }: Delivery): Uint8Array {
  if (event.type === 'gap') return encodeFrame({ type: 'gap', room });
  if (event.type !== 'message') {
    const present = event.type === 'joined';
    return encodeFrame({ type: 'presence', room, member: event.member, present });
  }
  const { sender, kind, data } = event.message;
  const position = event.position && formatPosition(event.position);
  const header: GatewayHeader = { type: 'message', room, sender, kind: kind as Kind, position };
  return encodeFrame(header, typeof data === 'string' ? encodeText(data) : data);
}
