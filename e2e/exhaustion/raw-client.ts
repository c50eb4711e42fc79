import { nodeCrypto } from '@sealane/crypto/node';
import { DtlsConnection, MAX_RECORD_LENGTH } from '@sealane/dtls';
import { decodePacket } from '@sealane/sctp';
import { sctpOptionsFor } from '../../packages/dtls-sctp/src/mandatory-options.ts';
import { Security } from '../../packages/runtime/src/dtls-sctp/security.ts';
import { clientSecurity } from '../../packages/runtime/test/support/pairs.ts';
import { KeyRing } from '../../packages/sctp/src/auth/key-ring.ts';
import { Counters } from '../../packages/sctp/src/counters.ts';
import { Outbox } from '../../packages/sctp/src/outbox.ts';
import { ChunkType, encodeChunk } from '../../packages/sctp/src/packet/chunk.ts';
import { encodeInit } from '../../packages/sctp/src/packet/init.ts';
import { announce, chooseIdentity } from '../../packages/sctp/src/procedures/announcement.ts';
import { authenticatorFor, negotiate } from '../../packages/sctp/src/procedures/negotiation.ts';
import { resolveSettings } from '../../packages/sctp/src/settings.ts';
import { dataChunk, sackChunk } from '../../packages/sctp/test/support/forge.ts';
import type { Line } from './line.ts';

const { credentials } = new Security(clientSecurity);
const CHUNK_ROOM = 1300;
const scratch = new Uint8Array(MAX_RECORD_LENGTH);

/** Makes clients that share a line, each with an SCTP port of its own. */
export function clientsOn(line: Line) {
  const clients = new Map<number, RawClient>();
  line.onPacket = (packet) => clients.get(packet.readUInt16BE(2))?.handlePacket(packet);
  return (interleaving = true) => {
    const client = new RawClient(line, 10_000 + clients.size, interleaving);
    clients.set(10_000 + clients.size, client);
    return client;
  };
}

/** A client of DTLS over SCTP that heeds no window, and sends whatever chunks it is given. */
export class RawClient {
  nextTsn = 1;
  /** The last of the server's TSNs that has arrived. */
  acknowledged = 0;
  isAborted = false;
  readonly #line: Line;
  readonly #settings;
  readonly #identity;
  readonly #outbox: Outbox;
  readonly #keys = new KeyRing();
  #envelope;
  #dtls: DtlsConnection;
  #handshakeMessages = 0;
  #inbox = [];
  #wake = () => {};

  constructor(line: Line, localPort: number, interleaving: boolean) {
    const sctp = { interleaving, initialTsn: 1 };
    const options = { crypto: nodeCrypto, lowerLayer: 'udp', localPort, maxPacketSize: 1400, sctp };
    this.#line = line;
    this.#settings = resolveSettings(sctpOptionsFor(options));
    this.#identity = chooseIdentity(this.#settings);
    this.#outbox = new Outbox(this.#settings, new Counters(), 1);
    this.#envelope = { sourcePort: localPort, destinationPort: 5000, verificationTag: 0 };
  }

  handlePacket(packet: Uint8Array) {
    const { chunks } = decodePacket(packet);
    this.isAborted ||= chunks.some(({ name }) => name === 'ABORT');
    this.#inbox.push(...chunks.filter(({ name }) => /^(INIT ACK|(I-)?DATA)$/.test(name)));
    this.#wake();
  }

  initPacket() {
    return this.#packetOf([encodeInit(ChunkType.init, announce(this.#settings, this.#identity))]);
  }

  /** SCTP's handshake, which anyone can do. */
  async associate() {
    await this.#line.send(this.initPacket());
    const initAck = await this.#next();
    const terms = negotiate(this.#settings, this.#identity, initAck);
    const authenticator = authenticatorFor(this.#settings, terms, this.#keys);
    this.#envelope = { ...this.#envelope, verificationTag: initAck.initiateTag, authenticator };
    this.acknowledged = (initAck.initialTsn - 1) >>> 0;
    const cookie = initAck.parameters.find(({ type }) => type === 7).value;
    await this.send([encodeChunk(ChunkType.cookieEcho, cookie)]);
    return this;
  }

  async sendHello() {
    this.#dtls = new DtlsConnection({
      crypto: nodeCrypto,
      role: 'client',
      credentials,
      carrier: 'sctp',
      groups: ['X25519', 'P-256'],
      connectionId: Uint8Array.of(1),
    });
    this.#dtls.start(0);
    await this.#sendFlight();
  }

  /** Gets as far as the exported key, which takes no certificate. */
  async deriveKey() {
    await this.sendHello();
    let parts = [];
    while (!this.#takeEvents()) {
      const { tsn, payload, ending } = await this.#next();
      if (tsn !== (this.acknowledged + 1) >>> 0) continue;
      this.acknowledged = tsn;
      parts.push(payload);
      if (!ending) continue;
      this.#dtls.openRecord(Buffer.concat(parts), 0);
      parts = [];
    }
    await this.send([sackChunk(this.acknowledged)]);
    this.#keys.add(1, this.#dtls.exportKeyingMaterial('EXPORTER_DTLS_OVER_SCTP', 64));
    this.#keys.activate(1);
    return this;
  }

  async authenticate() {
    await this.deriveKey();
    await this.#sendFlight();
    return this;
  }

  abort() {
    return this.send([encodeChunk(ChunkType.abort)]);
  }

  seal(length: number) {
    const record = new Uint8Array(length + this.#dtls.sealOverhead);
    this.#dtls.sealRecord(record, 0, length);
    return record;
  }

  /** A chunk under the next TSN. By default it is a whole message. */
  data(payload: Uint8Array, fields = {}) {
    return dataChunk(this.#settings.interleaving, this.nextTsn++, payload, { ppid: 46, ...fields });
  }

  /** Sends them in full packets, until they run out or the server has had enough. */
  async send(chunks: Iterable<Uint8Array>) {
    let bundle = [];
    let length = 0;
    for (const chunk of chunks) {
      if (this.isAborted) return;
      if (length + chunk.length > CHUNK_ROOM) {
        await this.#line.send(this.#packetOf(bundle));
        [bundle, length] = [[], 0];
      }
      bundle.push(chunk);
      length += (chunk.length + 3) & ~3;
    }
    await this.#line.send(this.#packetOf(bundle));
  }

  /** Returns whether DTLS has connected. */
  #takeEvents() {
    for (let event = this.#dtls.pollEvent(); event; event = this.#dtls.pollEvent()) {
      if (event.type === 'verify-certificate') this.#dtls.acceptCertificate(0);
      if (event.type === 'closed') throw event.error;
      if (event.type === 'connected') return true;
    }
    return false;
  }

  async #sendFlight() {
    const chunks = [];
    for (
      let length = this.#dtls.pollTransmit(scratch, 0);
      length > 0;
      length = this.#dtls.pollTransmit(scratch, 0)
    ) {
      const fields = { ppid: 0, messageNumber: this.#handshakeMessages++ };
      chunks.push(this.data(scratch.slice(0, length), fields));
    }
    await this.send(chunks);
  }

  #packetOf(chunks: Uint8Array[]) {
    this.#outbox.push(this.#envelope, chunks, undefined);
    return this.#outbox.shift().bytes;
  }

  async #next() {
    while (this.#inbox.length === 0) {
      if (this.isAborted) throw new Error('the server refused the client');
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
    return this.#inbox.shift();
  }
}

export function* times<Item>(count: number, make: (index: number) => Item) {
  for (let index = 0; index < count; index++) yield make(index);
}

/** The first bytes of a protected record whose header claims this many more. */
export function recordHeader(length: number) {
  const connectionId = 129;
  return Uint8Array.of(0x3f, connectionId, 0, 0, length >> 8, length);
}

/** A plaintext record with a fragment of a handshake message, whose header may claim any length. */
export function fragmentRecord(sequence: number, { messageSeq, claimed, offset, length }) {
  const record = Buffer.alloc(25 + length);
  record.set([22, 0xfe, 0xfd]);
  record.writeUInt32BE(sequence, 7);
  record.writeUInt16BE(12 + length, 11);
  record[13] = 11;
  record.writeUIntBE(claimed, 14, 3);
  record.writeUInt16BE(messageSeq, 17);
  record.writeUIntBE(offset, 19, 3);
  record.writeUIntBE(length, 22, 3);
  return record;
}
