import { recordConnectionIdOffset } from '@sealane/dtls';
import { ContentType, FULL_HEADER_LENGTH, fullHeaderEpoch } from '@sealane/dtls/codecs';
import { DEFAULT_CONTROL_PPID, readControlMessage } from '@sealane/dtls-sctp/codecs';
import { copyBytes, SealaneError } from '@sealane/wire';
import type { Side } from '../sctp/side.ts';
import type { Timeline } from '../timeline.ts';
import type { Connections, OpenedRecord } from './connections.ts';
import { Handshakes } from './handshakes.ts';
import type { EarlyRecord, Workspace } from './workspace.ts';

const MAX_EARLY_RECORDS = 32;

const CONTROL_MESSAGES = {
  'shutdown-request': 'SHUTDOWN-Request',
  'ready-to-close': 'Ready_To_Close',
};

/** Opens the DTLS records of one association, and tells what they hold. */
export class Records {
  controlMessages = 0;
  readonly #id: number;
  readonly #timeline: Timeline;
  readonly #connections: Connections;
  readonly #handshakes: Handshakes;
  readonly #early: Workspace['earlyRecords'];
  #framing: 'dtls-sctp' | 'rfc6083' | undefined;

  constructor(id: number, timeline: Timeline, connections: Connections, workspace: Workspace) {
    this.#id = id;
    this.#timeline = timeline;
    this.#connections = connections;
    this.#handshakes = new Handshakes(id, timeline, connections, workspace.partialHellos);
    this.#early = workspace.earlyRecords;
  }

  /** The draft has Connection IDs, and RFC 6083 has none. Undefined until a record is seen. */
  get mode(): 'dtls-sctp' | 'rfc6083' | undefined {
    const usesIds = this.#connections.usesConnectionIds;
    if (usesIds === undefined) return this.#framing;
    return usesIds ? 'dtls-sctp' : 'rfc6083';
  }

  read(from: Side, record: Uint8Array, ppid: number): void {
    if (recordConnectionIdOffset(record) >= 0) this.#framing = 'dtls-sctp';
    this.#framing ??= 'rfc6083';
    if (ppid === DEFAULT_CONTROL_PPID) this.controlMessages++;
    const opened =
      fullHeaderEpoch(record, 0) === 0 ? plaintext(record) : this.#connections.open(from, record);
    if (typeof opened === 'string') {
      this.#tellOfEncrypted(from, record, ppid);
      if (opened === 'early') this.#hold(from, { record: copyBytes(record), ppid });
      return;
    }
    this.#readContent(from, opened, ppid);
    if (opened.type === ContentType.handshake) this.#retryEarly(from);
  }

  #hold(from: Side, early: EarlyRecord): void {
    const key = `${this.#id} ${from.role}`;
    const held = [...(this.#early.take(key) ?? []), early].slice(-MAX_EARLY_RECORDS);
    const bytes = held.reduce((sum, { record }) => sum + record.length + 256, 0);
    this.#early.put(key, held, bytes);
  }

  /** A lost packet lets records overtake the handshake message that brings their keys. */
  #retryEarly(from: Side): void {
    for (const early of this.#early.take(`${this.#id} ${from.role}`) ?? []) {
      const opened = this.#connections.open(from, early.record);
      if (opened === 'early') this.#hold(from, early);
      else if (opened !== 'encrypted') this.#readContent(from, opened, early.ppid);
    }
  }

  #readContent(from: Side, opened: OpenedRecord, ppid: number): void {
    const timeline = this.#timeline;
    const { type, content, connection } = opened;
    if (type === ContentType.handshake) {
      this.#readHandshake(from, opened);
    } else if (type === ContentType.alert) {
      this.#connections.alert(from, opened);
    } else if (type === ContentType.changeCipherSpec) {
      timeline.list(from.role, 'ChangeCipherSpec');
    } else if (type !== ContentType.applicationData) {
      timeline.list(from.role, type === ContentType.ack ? 'DTLS ACK' : `record of type ${type}`);
    } else if (ppid === DEFAULT_CONTROL_PPID) {
      const message = readControlMessage(content);
      const name = typeof message === 'string' ? CONTROL_MESSAGES[message] : 'that is malformed';
      timeline.add(from.role, `control message ${name}`);
    } else {
      const what = connection ? 'application data' : 'UNENCRYPTED application data';
      timeline.tally(from.role, what, content.length, 'byte');
    }
  }

  #readHandshake(from: Side, opened: OpenedRecord): void {
    try {
      this.#handshakes.read(from, opened);
    } catch (error) {
      if (!(error instanceof SealaneError)) throw error;
      const text = `malformed handshake message: ${error.message}`;
      this.#timeline.addSparingly(from.role, 'handshake', text);
    }
  }

  /** The PPID, and DTLS 1.2's header where it has no Connection ID, tell a little even so. */
  #tellOfEncrypted(from: Side, record: Uint8Array, ppid: number): void {
    const timeline = this.#timeline;
    if (ppid === DEFAULT_CONTROL_PPID) {
      timeline.list(from.role, 'encrypted control message');
    } else if (record[0] === ContentType.alert) {
      timeline.list(from.role, 'encrypted alert');
    } else {
      const isHandshake =
        record[0] === ContentType.handshake || record[0] === ContentType.changeCipherSpec;
      timeline.tally(from.role, isHandshake ? 'encrypted handshake' : 'encrypted', 1, 'record');
    }
  }
}

function plaintext(record: Uint8Array): OpenedRecord {
  const content = record.subarray(FULL_HEADER_LENGTH);
  return { type: record[0], content, epoch: 0, connection: undefined };
}
