// RFC 9147 §5.2 and §5.5, RFC 6347 §4.2.2.

import { ByteWriter, DecodeError } from '@sealane/wire';
import { decodeList, type HandshakeMessage } from '../messages/message.ts';

export const FRAGMENT_HEADER_LENGTH = 12;

/** A message_seq has 16 bits, and never wraps: an old message would pass for a new one. */
export const MESSAGE_SEQ_COUNT = 2 ** 16;

export interface Fragment {
  readonly type: number;
  readonly messageLength: number;
  readonly messageSeq: number;
  readonly offset: number;
  readonly bytes: Uint8Array;
}

/** The content of one handshake record. The fragments are views of it. */
export function decodeFragments(content: Uint8Array): Fragment[] {
  return decodeList(content, (reader) => {
    const fragment = {
      type: reader.uint8(),
      messageLength: reader.uint24(),
      messageSeq: reader.uint16(),
      offset: reader.uint24(),
      bytes: reader.vector(3),
    };
    if (fragment.offset + fragment.bytes.length > fragment.messageLength) {
      throw new DecodeError('a fragment passes the end of its message');
    }
    return fragment;
  });
}

export function encodeFragment(
  { type, messageSeq, body }: HandshakeMessage,
  start = 0,
  end = body.length,
): Uint8Array {
  const bytes = body.subarray(start, end);
  return writeFragment({ type, messageLength: body.length, messageSeq, offset: start, bytes });
}

/** Cuts one encoded fragment into several of at most `maxLength` bytes, headers included. */
export function splitFragment(encoded: Uint8Array, maxLength: number): Uint8Array[] {
  const [whole] = decodeFragments(encoded);
  const step = maxLength - FRAGMENT_HEADER_LENGTH;
  const parts: Uint8Array[] = [];
  for (let start = 0; start < whole.bytes.length; start += step) {
    const bytes = whole.bytes.subarray(start, start + step);
    parts.push(writeFragment({ ...whole, offset: whole.offset + start, bytes }));
  }
  return parts;
}

function writeFragment({ type, messageLength, messageSeq, offset, bytes }: Fragment): Uint8Array {
  const writer = new ByteWriter().uint8(type).uint24(messageLength).uint16(messageSeq);
  return writer.uint24(offset).vector(3, bytes).finish();
}
