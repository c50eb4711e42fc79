import { equalBytes, NEVER, type Queue, SealaneError } from '@sealane/wire';
import { ProtocolError } from '../alerts.ts';
import type { AmplificationLimit } from '../amplification-limit.ts';
import type { RecordProtection } from '../record/protection.ts';
import type { RecordReader } from '../record/reader.ts';
import type { RecordWriter } from '../record/writer.ts';
import type { Settings } from '../settings.ts';
import type { DtlsEvent } from '../types.ts';
import { ClientOpening } from './client-opening.ts';
import type { Exporter } from './exporter.ts';
import { decodeAck } from './flights/acks.ts';
import { type Awaited, CHANGE_CIPHER_SPEC } from './flights/flight.ts';
import { decodeFragments, type Fragment } from './flights/fragment.ts';
import { Messenger } from './flights/messenger.ts';
import type { HandshakeHost, HandshakeMachine, Session } from './machine.ts';
import { type HandshakeMessage, HandshakeType } from './messages/message.ts';
import { ServerOpening } from './server-opening.ts';
import { Renegotiation } from './v12/renegotiation.ts';
import type { Binding } from './v12/secure-renegotiation.ts';

/** For the whole handshake, and for the ACK of a later flight. A flight goes eight times in it. */
const PATIENCE = 60_000;
/**
 * RFC 9147 §5.8.1, RFC 6347 §4.2.4: a repeated last flight is answered for twice the MSL. The key
 * that a KeyUpdate replaced is kept as long.
 */
const LINGER = 240_000;

/** What either side may send first in a handshake. */
const OPENING_TYPES: readonly number[] = [
  HandshakeType.HelloRequest,
  HandshakeType.ClientHello,
  HandshakeType.HelloVerifyRequest,
  HandshakeType.ServerHello,
];

type Phase =
  /** Only a client, before `start`. */
  | { readonly name: 'idle' }
  | { readonly name: 'negotiating'; readonly machine: HandshakeMachine }
  | { readonly name: 'verifying'; readonly machine: HandshakeMachine; readonly resume: () => void }
  | { readonly name: 'established'; readonly machine: HandshakeMachine }
  | { readonly name: 'stopped' };

/**
 * Runs the machine of the moment over the messenger, and keeps the time for both. Methods that
 * take the peer's bytes throw a ProtocolError or a DecodeError when the connection has to end.
 */
export class HandshakeLayer implements HandshakeHost {
  settings: Settings;
  readonly #reader: RecordReader;
  readonly #writer: RecordWriter;
  readonly #amplification: AmplificationLimit;
  readonly #events: Queue<DtlsEvent>;
  readonly #messenger: Messenger;
  #phase: Phase;
  #session: Session | undefined;
  #exporter: Exporter | undefined;
  #startedAt = NEVER;
  #lingerUntil = NEVER;

  constructor(
    settings: Settings,
    reader: RecordReader,
    writer: RecordWriter,
    amplification: AmplificationLimit,
    events: Queue<DtlsEvent>,
  ) {
    this.settings = settings;
    this.#reader = reader;
    this.#writer = writer;
    this.#amplification = amplification;
    this.#events = events;
    this.#messenger = new Messenger(settings, writer);
    this.#phase =
      settings.role === 'server'
        ? { name: 'negotiating', machine: new ServerOpening(this) }
        : { name: 'idle' };
  }

  /** Set once the peer is authenticated. */
  get session(): Session | undefined {
    return this.#session;
  }

  get binding(): Binding | undefined {
    return this.#session?.binding;
  }

  /** No handshake is under way, neither the first nor a later one. */
  get isSettled(): boolean {
    return this.#phase.name === 'established';
  }

  get exporter(): Exporter | undefined {
    return this.#exporter;
  }

  get retransmissions(): number {
    return this.#messenger.outbox.retransmissions;
  }

  get datagramSize(): number {
    return this.#messenger.outbox.datagramSize;
  }

  get isFlightWritten(): boolean {
    return this.#messenger.outbox.isWritten;
  }

  start(now: number): void {
    if (this.#phase.name !== 'idle') return;
    this.#startedAt = now;
    this.continueWith(new ClientOpening(this));
  }

  /** Whether these keys come from a handshake that has finished. */
  vouchesFor({ epoch }: RecordProtection): boolean {
    return this.isSettled || epoch === this.binding?.epoch;
  }

  renegotiate(settings: Settings): void {
    const phase = this.#phase;
    if (phase.name !== 'established' || !(phase.machine instanceof Renegotiation)) {
      throw new SealaneError('ERR_DTLS_STATE', 'this connection cannot renegotiate now');
    }
    this.settings = settings;
    phase.machine.begin();
  }

  /** A no_renegotiation alert counts only as the answer to a hello. */
  handleRefusal(): void {
    const phase = this.#phase;
    if (!this.binding || !('machine' in phase)) return;
    if (phase.machine instanceof ClientOpening) {
      this.#phase = { name: 'established', machine: new Renegotiation(this) };
    }
    if (this.isSettled) this.emit({ type: 'renegotiation-refused' });
  }

  acceptCertificate(now: number): void {
    if (this.#phase.name !== 'verifying') {
      throw new SealaneError('ERR_DTLS_STATE', 'no certificate waits for a verdict');
    }
    const { machine, resume } = this.#phase;
    const session = this.#session;
    this.continueWith(machine);
    resume();
    this.#deliverMessages(now, session);
  }

  /** Takes the handshake record that the reader has just opened. */
  handleRecord(
    content: Uint8Array,
    now: number,
  ): 'handled' | 'unexpected' | 'malformed' | 'renegotiation' {
    if (this.#phase.name === 'idle') return 'unexpected';
    const { protection, sequenceNumber } = this.#reader;
    let isKept: boolean;
    try {
      let fragments = decodeFragments(content);
      checkRecordBoundaries(fragments);
      if (protection.epoch === 0 && this.settings.verifyAddress) {
        this.#writer.catchUpInPlaintext(sequenceNumber);
      }
      if (this.binding) fragments = this.#admitRenegotiation(fragments);
      else if (protection.version === '1.2' && this.#session && fragments.some(beginsHandshake)) {
        return 'renegotiation';
      }
      isKept = this.#messenger.receive(fragments, protection, sequenceNumber, now);
    } catch (error) {
      // RFC 9147 §4.5.2: anyone can send a plaintext datagram, so a bad one ends nothing.
      const mayBeForged = protection.epoch === 0 && !this.settings.overSctp;
      if (mayBeForged && error instanceof SealaneError) return 'malformed';
      throw error;
    }
    this.#startedAt = Math.min(this.#startedAt, now);
    this.#deliverMessages(now, this.#session);
    return isKept ? 'handled' : 'unexpected';
  }

  /** Some DTLS 1.2 peers, werift among them, repeat a flight without numbering its records anew. */
  handleReplayedRecord(now: number): void {
    if (this.#reader.protection.version === '1.2') this.#messenger.outbox.resendEarly(now);
  }

  /** It has no message_seq, so only the machine can tell whether it is due. */
  handleChangeCipherSpec(content: Uint8Array): 'handled' | 'early' | 'unexpected' {
    const phase = this.#phase;
    const hasChanged = this.#reader.epoch > (this.binding?.epoch ?? 0);
    if (phase.name !== 'negotiating' || hasChanged) return 'unexpected';
    if (!equalBytes(content, CHANGE_CIPHER_SPEC)) return 'unexpected';
    return phase.machine.handleChangeCipherSpec?.() ? 'handled' : 'early';
  }

  handleAck(content: Uint8Array, now: number): void {
    const { outbox } = this.#messenger;
    if (this.settings.overSctp && outbox.awaited !== 'ack') return;
    if (!outbox.handleAck(decodeAck(content), this.#reader.protection.epoch, now)) return;
    this.#session?.keyUpdates?.handleFlightAcknowledged();
  }

  /** Between flights: drops old write keys, and starts a KeyUpdate that is due and allowed. */
  prepareTransmit(mayUpdateKeys: boolean): void {
    if (this.#phase.name !== 'established' || this.#messenger.outbox.awaited) return;
    this.#writer.dropEarlierEpochs();
    const keyUpdates = this.#session?.keyUpdates;
    if (!keyUpdates || !mayUpdateKeys) return;
    // Over SCTP the association has to drain first, so the caller chooses the moment.
    if (!this.settings.overSctp && this.#writer.isKeyWorn) keyUpdates.request(false);
    keyUpdates.sendIfRequested();
  }

  writeRecord(buffer: Uint8Array, offset: number, room: number, now: number): number {
    return this.#messenger.writeRecord(buffer, offset, room, now);
  }

  nextDeadline(): number {
    if (this.settings.overSctp) return NEVER;
    return Math.min(this.#messenger.deadline, this.#giveUpAt(), this.#lingerUntil);
  }

  /** Returns false once the peer has been waited for too long. */
  handleTimeout(now: number): boolean {
    if (now < this.nextDeadline()) return true;
    if (now >= this.#giveUpAt()) return false;
    if (now >= this.#lingerUntil) this.#stopLingering(now);
    this.#messenger.handleTimeout(now);
    return true;
  }

  /** A flight that is not yet written stays: the peer may need it to read our alert. */
  stop(): void {
    if ('machine' in this.#phase) this.#phase.machine.destroy?.();
    this.#phase = { name: 'stopped' };
    this.#messenger.inbox.clear();
    this.#messenger.outbox.stop();
  }

  dropExporter(): void {
    this.#exporter?.destroy();
    this.#exporter = undefined;
  }

  addMessage(type: number, body: Uint8Array): HandshakeMessage {
    return this.#messenger.outbox.addMessage(type, body);
  }

  addChangeCipherSpec(): void {
    this.#messenger.outbox.addChangeCipherSpec();
  }

  restartNumbering(): void {
    this.#messenger.outbox.restartNumbering();
  }

  sendFlight(awaited: Awaited): void {
    if (this.#session?.keyUpdates) this.#messenger.outbox.send(awaited);
    else this.#messenger.answer(awaited);
  }

  installReadKeys(protection: RecordProtection): void {
    this.#reader.install(protection);
    // A KeyUpdate binds no later message: the peer keeps its old keys until it has our ACK.
    if (!this.#session?.keyUpdates) this.#messenger.inbox.expectEpoch(protection.epoch);
  }

  installWriteKeys(protection: RecordProtection): void {
    this.#writer.install(protection);
  }

  limitRecordSize(limit: number): void {
    this.#writer.recordSizeLimit = limit;
  }

  confirmAddress(): void {
    this.#amplification.lift();
  }

  offerExporter(exporter: Exporter): void {
    this.#exporter?.destroy();
    this.#exporter = exporter;
    this.emit({ type: 'exporter-ready' });
  }

  continueWith(machine: HandshakeMachine): void {
    this.#phase = { name: 'negotiating', machine };
  }

  verifyCertificate(chain: readonly Uint8Array[], onAccepted: () => void): void {
    if (this.#phase.name !== 'negotiating') throw new Error('no handshake is running');
    this.#phase = { name: 'verifying', machine: this.#phase.machine, resume: onAccepted };
    this.#messenger.outbox.end('answer');
    this.emit({ type: 'verify-certificate', chain });
  }

  establish(session: Session): void {
    const machine = session.binding ? new Renegotiation(this) : session;
    if (session.binding) this.restartNumbering();
    this.#phase = { name: 'established', machine };
    this.#session = session;
    this.#messenger.outbox.end('answer');
    this.emit({ type: 'connected' });
  }

  emit(event: DtlsEvent): void {
    this.#events.push(event);
  }

  #admitRenegotiation(fragments: Fragment[]): Fragment[] {
    // RFC 5246 §7.4.1.1: a client ignores a HelloRequest while it negotiates.
    const admitted = fragments.filter(
      ({ type }) => type !== HandshakeType.HelloRequest || this.isSettled,
    );
    const [first] = admitted;
    if (first && OPENING_TYPES.includes(first.type)) {
      this.#messenger.inbox.beginHandshakeAt(first.messageSeq);
    }
    return admitted;
  }

  #deliverMessages(now: number, sessionBefore: Session | undefined): void {
    const { inbox } = this.#messenger;
    const { epoch } = this.#reader;
    while (this.#phase.name === 'negotiating' || this.#phase.name === 'established') {
      const message = inbox.take();
      if (!message) break;
      this.#phase.machine.handleMessage(message);
    }
    if (this.#session?.keyUpdates) inbox.acknowledgeIfComplete();
    if (!this.#session) return;
    const wasEstablished = this.#session === sessionBefore;
    if (this.settings.overSctp) {
      if (!wasEstablished) this.#reader.dropPreviousEpoch();
    } else if (!wasEstablished || this.#reader.epoch !== epoch) {
      this.#lingerUntil = now + LINGER;
    }
  }

  #giveUpAt(): number {
    return (this.#session ? this.#messenger.outbox.awaitsAckSince : this.#startedAt) + PATIENCE;
  }

  #stopLingering(now: number): void {
    this.#messenger.outbox.end('nothing');
    this.#lingerUntil = this.#reader.dropPreviousEpoch() ? NEVER : now + LINGER;
  }
}

/** RFC 9846 §5.1, §5.4. The inbox sees to the other messages that change keys. */
function checkRecordBoundaries(fragments: readonly Fragment[]): void {
  if (fragments.length === 0) {
    throw new ProtocolError('unexpected_message', 'a handshake record is empty');
  }
  if (fragments.slice(0, -1).some(({ type }) => type === HandshakeType.KeyUpdate)) {
    throw new ProtocolError('unexpected_message', 'a KeyUpdate does not end its record');
  }
}

function beginsHandshake({ type }: { readonly type: number }): boolean {
  return type === HandshakeType.HelloRequest || type === HandshakeType.ClientHello;
}
