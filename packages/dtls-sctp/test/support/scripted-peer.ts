import { nodeCrypto } from '@sealane/crypto/node';
import { DtlsConnection, type DtlsOptions, MAX_RECORD_LENGTH, measureRecord } from '@sealane/dtls';
import { Association, type SctpOptions } from '@sealane/sctp';
import { machineHost, Network, routeBetween } from '@sealane/simulator';
import type { MessageOptions, SealaneError } from '@sealane/wire';
import {
  CLIENT,
  credentialsOf,
  type Overrides,
  SCTP_PORT,
  SERVER,
  Side,
  type Version,
} from './pair.ts';

export const CONTROL_PPID = 0x44544c53;

interface ScriptedConnection {
  dtls: DtlsConnection;
  id: number;
  keyId: number;
  connected: boolean;
  closeNotify: boolean;
  error: SealaneError | undefined;
}

/**
 * A client put together from bare SCTP and DTLS, which holds the keys and does just what a test
 * says: what another implementation might do, or what none should.
 */
export class ScriptedPeer {
  readonly association: Association;
  readonly connections: ScriptedConnection[] = [];
  readonly received: { ppid: number; bytes: Buffer; connection: ScriptedConnection }[] = [];
  /** The stream of its handshake records. */
  handshakeStream = 0;
  /** While set, handshake records gather here instead of being sent. */
  withheld: Uint8Array[] | undefined;
  closed: { error: SealaneError | undefined } | undefined;
  #activeKeyId = 0;
  readonly #network: Network;
  readonly #version: Version;
  readonly #parts = new Map<number, Buffer>();

  constructor(network: Network, version: Version, sctp: Partial<SctpOptions> = {}) {
    this.#network = network;
    this.#version = version;
    this.association = new Association(
      {
        crypto: nodeCrypto,
        lowerLayer: 'udp',
        localPort: SCTP_PORT,
        maxPacketSize: 1232,
        adaptationIndication: 2,
        authentication: { chunkTypes: 'all', hmacs: ['sha256'] },
        ...sctp,
      },
      { port: SCTP_PORT, route: routeBetween(CLIENT, SERVER) },
    );
    const host = machineHost(this.association, (event) => {
      if (event.type === 'closed') this.closed = event;
      if (event.type !== 'data') return;
      this.association.release(event.cost);
      const bytes = Buffer.concat([
        this.#parts.get(event.messageId) ?? Buffer.alloc(0),
        event.bytes,
      ]);
      this.#parts.set(event.messageId, bytes);
      if (!event.last) return;
      this.#parts.delete(event.messageId);
      this.#handleMessage(bytes, event.ppid);
    });
    network.attach(CLIENT, host, SERVER);
    this.association.connect(network.now);
  }

  get newest() {
    return this.connections.at(-1)!;
  }

  startHandshake(options: Partial<DtlsOptions> = {}) {
    const id = this.connections.length + 1;
    const dtls = new DtlsConnection({
      crypto: nodeCrypto,
      role: 'client',
      credentials: credentialsOf('client'),
      carrier: 'sctp',
      versions: [this.#version],
      connectionId: Uint8Array.of(id),
      ...options,
    });
    const keyId = this.connections.filter(({ connected }) => connected).length + 1;
    const connection = { dtls, id, keyId, connected: false, closeNotify: false, error: undefined };
    this.connections.push(connection);
    dtls.start(this.#network.now);
    this.pump(connection);
    return connection as ScriptedConnection;
  }

  seal(text: string | Uint8Array, { dtls } = this.newest) {
    const plaintext = Buffer.from(text);
    const record = Buffer.alloc(plaintext.length + dtls.sealOverhead);
    record.set(plaintext, dtls.sealPrefix);
    dtls.sealRecord(record, 0, plaintext.length);
    return record;
  }

  send(records: Uint8Array | Uint8Array[], options: Partial<MessageOptions> = {}, keyId?: number) {
    const bytes = Array.isArray(records) ? Buffer.concat(records) : records;
    const source = { pull: () => ({ bytes, last: true, keyId }) };
    this.association.send({ streamId: 1, ppid: 46, ...options }, source, this.#network.now);
  }

  sendControl(value: number | Uint8Array, connection = this.newest, streamId = 0) {
    const bytes = typeof value === 'number' ? Uint8Array.of(0, 0, 0, value) : value;
    this.send(this.seal(bytes, connection), { streamId, ppid: CONTROL_PPID });
  }

  /** The records that DTLS wants sent. */
  takeRecords({ dtls } = this.newest) {
    const records = [];
    for (;;) {
      const buffer = new Uint8Array(MAX_RECORD_LENGTH);
      const length = dtls.pollTransmit(buffer, this.#network.now);
      if (length === 0) return records;
      records.push(buffer.subarray(0, length));
    }
  }

  pump(connection: ScriptedConnection) {
    const { dtls, keyId } = connection;
    for (let event = dtls.pollEvent(); event; event = dtls.pollEvent()) {
      if (event.type === 'verify-certificate') dtls.acceptCertificate(this.#network.now);
      if (event.type === 'close-notify') connection.closeNotify = true;
      if (event.type === 'closed') connection.error = event.error;
      if (event.type === 'exporter-ready') {
        this.association.addKey(keyId, dtls.exportKeyingMaterial('EXPORTER_DTLS_OVER_SCTP', 64));
      }
      if (event.type === 'connected') connection.connected = true;
    }
    // As the draft has it, and unlike Sealane: the Finished still goes under the previous key.
    for (const record of this.takeRecords(connection)) {
      if (this.withheld) this.withheld.push(record);
      else this.send(record, { streamId: this.handshakeStream, ppid: 0 }, this.#activeKeyId);
    }
    if (connection.connected && keyId > this.#activeKeyId) {
      this.#activeKeyId = keyId;
      this.association.setActiveKey(keyId);
    }
  }

  #handleMessage(bytes: Buffer, ppid: number) {
    for (let offset = 0; offset < bytes.length; ) {
      const length = measureRecord(bytes, offset, bytes.length - offset, 1);
      const record = bytes.subarray(offset, offset + length);
      offset += length;
      const id = record[0] >= 32 ? record[1] : record[0] === 25 ? record[11] : this.newest.id;
      const connection = this.connections[id - 1];
      const result = connection.dtls.openRecord(record, this.#network.now);
      if (typeof result !== 'string')
        this.received.push({ ppid, bytes: Buffer.from(result), connection });
      this.pump(connection);
    }
  }
}

export function createScripted(
  version: Version,
  overrides: Overrides = {},
  sctp: Partial<SctpOptions> = {},
) {
  const network = new Network();
  const server = new Side(network, 'server', version, overrides);
  const peer = new ScriptedPeer(network, version, sctp);
  return { network, server, peer };
}

export function connectScripted(version: Version, overrides: Overrides = {}) {
  const rig = createScripted(version, overrides);
  rig.peer.startHandshake();
  rig.network.runUntil(() => rig.server.connected && rig.peer.newest.connected);
  rig.network.runFor(1000);
  return rig;
}
