import {
  decodeText,
  encodeFrame,
  encodeText,
  type GatewayHeader,
  type Kind,
  SMALL_PART_SIZE,
  splitFrame,
} from '@sealane/envelope';

import { type Content, type Entry, FILE_KIND, formatPosition } from '@sealane/rooms';

/** Bytes are copied, or the history would keep the whole buffer that they arrived in. */
export function contentOf(kind: Kind, payload: Uint8Array): Content {
  return { kind, data: kind === 'binary' ? new Uint8Array(payload) : decodeText(payload) };
}

/** The messages that carry a frame: for most, the frame itself. */
export type Parts = Uint8Array | Uint8Array[];

export function partsOf(frame: Uint8Array, small: boolean): Parts {
  return frame.length <= SMALL_PART_SIZE ? frame : splitFrame(frame, small);
}

/** For `Entry.encode`, which calls each of these once for all the members that need it. */
export const encoders = {
  frame: (entry: Entry): Uint8Array => asBuffer(frameOf(entry)),
  smallParts: (entry: Entry): Parts => partsOf(entry.encode(encoders.frame), true),
  wholeParts: (entry: Entry): Parts => partsOf(entry.encode(encoders.frame), false),
  /** For a client that takes no lists of changes. */
  singleChanges: ({ room, event }: Entry): Uint8Array[] =>
    (event.type === 'presence' ? event.changes : []).flatMap((change) =>
      splitFrame(asBuffer(encodeFrame({ type: 'presence', room, ...change }))),
    ),
};

function frameOf({ room, event }: Entry): Uint8Array {
  switch (event.type) {
    case 'message': {
      const { sender, kind, data } = event.message;
      const payload = typeof data === 'string' ? encodeText(data) : data;
      // The sender's node made the frame of a file's step, and the bus carried it as data.
      if (kind === FILE_KIND) return payload;
      const position = event.position && formatPosition(event.position);
      const header: GatewayHeader = { type: 'message', room, sender, kind: kind as Kind, position };
      return encodeFrame(header, payload);
    }
    case 'gap':
      return encodeFrame({ type: 'gap', room });
    case 'presence':
      return encodeFrame({ type: 'changes', room, changes: event.changes });
    case 'members':
      return encodeFrame({ type: 'members', room, members: event.members });
    case 'synced':
      return encodeFrame({ type: 'synced', room, position: formatPosition(event.position) });
    case 'overflow':
      return encodeFrame({
        type: 'warning',
        room,
        code: event.error.code,
        message: event.error.message,
      });
  }
}

/** Node's streams would make such a view for each member. */
function asBuffer({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}
