import {
  decodeClientHello,
  decodeFragments,
  decodeServerHello,
  type Fragment,
  HandshakeType,
  Reassembler,
} from '@sealane/dtls/codecs';
import type { Side } from '../sctp/side.ts';
import type { Shelf } from '../shelf.ts';
import type { Timeline } from '../timeline.ts';
import { nameIn } from '../words.ts';
import type { Connections, OpenedRecord } from './connections.ts';

/** The longest flight has six messages. */
const MAX_MESSAGES_A_RECORD = 16;

/** Reads handshake records. Only the hellos are taken apart: of other messages the name will do. */
export class Handshakes {
  readonly #id: number;
  readonly #timeline: Timeline;
  readonly #connections: Connections;
  readonly #partialHellos: Shelf<Reassembler>;

  constructor(id: number, timeline: Timeline, connections: Connections, shelf: Shelf<Reassembler>) {
    this.#id = id;
    this.#timeline = timeline;
    this.#connections = connections;
    this.#partialHellos = shelf;
  }

  /** Throws a SealaneError for a malformed record. */
  read(from: Side, { content, epoch, connection }: OpenedRecord): void {
    for (const fragment of decodeFragments(content).slice(0, MAX_MESSAGES_A_RECORD)) {
      const { type, offset } = fragment;
      if (type === HandshakeType.ClientHello) {
        const body = this.#assemble(from, fragment);
        if (body) this.#connections.clientHello(from, decodeClientHello(body), epoch);
      } else if (type === HandshakeType.ServerHello) {
        const body = this.#assemble(from, fragment);
        if (body) this.#connections.serverHello(from, decodeServerHello(body));
      } else if (offset === 0 && type === HandshakeType.Finished && connection) {
        this.#connections.finished(from, connection);
      } else if (offset === 0) {
        if (type === HandshakeType.KeyUpdate) connection?.updateKeys(from);
        this.#timeline.list(from.role, nameIn(HandshakeType, type) ?? `handshake message ${type}`);
      }
    }
  }

  #assemble(from: Side, fragment: Fragment): Uint8Array | undefined {
    const { bytes, messageLength, messageSeq, type } = fragment;
    if (bytes.length === messageLength) return bytes;
    const key = `${this.#id} ${from.role} ${type} ${messageSeq} ${messageLength}`;
    const reassembler = this.#partialHellos.take(key) ?? new Reassembler();
    reassembler.add({ ...fragment, messageSeq: reassembler.nextMessageSeq }, 0);
    const message = reassembler.take();
    if (!message) this.#partialHellos.put(key, reassembler, 2 * messageLength);
    return message?.body;
  }
}
