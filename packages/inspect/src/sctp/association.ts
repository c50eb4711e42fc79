import type { DecodedChunk } from '@sealane/sctp';
import { type DataChunk, describeCauses, type Tsn } from '@sealane/sctp/codecs';
import { Connections } from '../dtls/connections.ts';
import { Messages } from '../dtls/messages.ts';
import { Records } from '../dtls/records.ts';
import type { Workspace } from '../dtls/workspace.ts';
import {
  type AssociationVerdict,
  type AuthFinding,
  type Emit,
  type Moment,
  note,
  type PacketFinding,
  type Remark,
  warning,
} from '../findings.ts';
import { Timeline } from '../timeline.ts';
import { counted } from '../words.ts';
import { AuthKeys } from './auth-keys.ts';
import { Checksums } from './checksums.ts';
import { describeAsconf, describeReConfig } from './control-chunks.ts';
import { diagnoseKeys, isDisputed } from './key-diagnosis.ts';
import { LifeCycle } from './life-cycle.ts';
import { chunkName, describeOffer, Negotiation } from './negotiation.ts';
import { chunkOffsets, type SctpPacket } from './packet.ts';
import { describePlace, Side } from './side.ts';
import { Transfer } from './transfer.ts';

const SEVERITIES = ['failure', 'warning', 'note'];

/** A chunk, and the circumstances in which it came. */
interface Arrival {
  readonly packet: SctpPacket;
  readonly from: Side;
  /** Of the AUTH chunk before it. */
  readonly keyId: number | undefined;
  /** False if the receiver wants an AUTH chunk before it, and there is none. */
  readonly isHeeded: boolean;
}

/** Follows one association, and hands each chunk to the part that knows it. */
export class Association {
  readonly id: number;
  readonly first: Side;
  readonly lifeCycle: LifeCycle;
  readonly #carrier: SctpPacket['carrier'];
  readonly #timeline: Timeline;
  readonly #negotiation = new Negotiation();
  readonly #checksums: Checksums;
  readonly #connections: Connections;
  readonly #records: Records;
  readonly #messages: Messages;
  readonly #keys: AuthKeys;
  readonly #transfers: readonly [Transfer, Transfer];
  #malformed = 0;
  #unauthenticated = 0;

  constructor(id: number, opener: SctpPacket, workspace: Workspace, emit: Emit) {
    const timeline = new Timeline(id, emit);
    this.id = id;
    this.first = firstSide(opener);
    this.lifeCycle = new LifeCycle(this.first, timeline);
    this.#carrier = opener.carrier;
    this.#timeline = timeline;
    this.#checksums = new Checksums(timeline, this.#negotiation);
    this.#connections = new Connections(timeline, workspace.keyLog);
    this.#records = new Records(id, timeline, this.#connections, workspace);
    this.#messages = new Messages(id, timeline, this.#records, workspace);
    this.#keys = new AuthKeys(timeline, this.#negotiation, this.#connections);
    this.#transfers = [new Transfer(this.first, timeline), new Transfer(this.first.peer, timeline)];
  }

  get lastFrame(): number {
    return this.#timeline.now.frame;
  }

  read(packet: SctpPacket, from: Side, moment: Moment): PacketFinding {
    this.#timeline.now = moment;
    from.packets++;
    this.#notePlaces(packet, from);
    const { chunks } = packet;
    if (this.lifeCycle.isOpening && chunks.some(({ name }) => name === 'COOKIE ECHO')) {
      this.#negotiation.settle(from.peer, packet.tag);
      this.#keys.renegotiated();
    }
    const checksum = this.#checksums.judge(packet, from);
    const authChunk = chunks.find((chunk) => chunk.name === 'AUTH');
    const auth = authChunk && this.#keys.check(packet, authChunk, from);
    if (packet.malformation) {
      this.#malformed++;
      this.#timeline.addSparingly(from.role, 'malformed', `malformed: ${packet.malformation}`);
    }
    if (!this.#isSpoiled(packet, from, checksum === 'wrong', auth)) this.#readChunks(packet, from);
    const names = chunks.map(({ name }) => name);
    return { id: this.id, ...moment, from: from.role, chunks: names, checksum, auth };
  }

  conclude(): AssociationVerdict {
    this.#timeline.flush();
    const connections = this.#connections;
    const remarks = [...this.#remarks()].sort(
      (left, right) => SEVERITIES.indexOf(left.severity) - SEVERITIES.indexOf(right.severity),
    );
    return {
      id: this.id,
      sides: [this.first.report(), this.first.peer.report()],
      carrier: this.#carrier,
      mode: this.#carrier === 'decrypted' ? 'webrtc' : (this.#records.mode ?? 'sctp'),
      outcome: remarks[0]?.severity === 'failure' ? 'failed' : this.lifeCycle.outcome,
      ending: this.lifeCycle.describeEnding(connections.phase),
      remarks,
      negotiated: this.#negotiation.describe(this.first),
      checksums: this.#checksums.counts,
      hmacs: this.#keys.counts,
      keys: this.#keys.report(),
      connections: connections.report(this.#keys.keys.find(isDisputed)?.connection),
      rekeys: connections.rekeys,
      controlMessages: this.#records.controlMessages,
    };
  }

  #notePlaces({ source, destination }: SctpPacket, from: Side): void {
    const isNewSource = from.addPlace(source);
    if (from.peer.addPlace(destination) || isNewSource) {
      const path = `${describePlace(source)} to ${describePlace(destination)}`;
      this.#timeline.add(from.role, `another path: ${path}`);
    }
  }

  /** Whether the receiver dropped it as damaged, so that its chunks must not be believed. */
  #isSpoiled(packet: SctpPacket, from: Side, isCrcWrong: boolean, auth?: AuthFinding): boolean {
    if (auth?.hmac === 'verified') return false;
    if (auth?.hmac === 'wrong' && this.#keys.isProven(from, auth.keyId)) return true;
    return isCrcWrong && this.#checksums.isDamage(packet, from);
  }

  #readChunks(packet: SctpPacket, from: Side): void {
    this.lifeCycle.heardFrom(from);
    const wanted = this.#negotiation.capabilitiesOf(from.peer)?.authentication?.chunkTypes;
    const isAuthOn = this.#negotiation.capabilitiesOf(from)?.authentication !== undefined;
    const offsets = [...chunkOffsets(packet.bytes)];
    let keyId: number | undefined;
    for (const [index, chunk] of packet.chunks.entries()) {
      const type = packet.bytes[offsets[index]];
      if (chunk.name === 'AUTH') keyId ??= chunk.keyId;
      const isHeeded = keyId !== undefined || !isAuthOn || !wanted?.includes(type);
      // The cookie has an HMAC of its own, and a refusal comes before there are keys.
      if (isHeeded || this.lifeCycle.isOpening || this.lifeCycle.isOver) {
        this.#readChunk(chunk, { packet, from, keyId, isHeeded: true });
        continue;
      }
      this.#unauthenticated++;
      const text = `${chunkName(type)} without the AUTH chunk that ${from.peer.name} requires`;
      this.#timeline.addSparingly(from.role, 'unauthenticated', text);
      if (chunk.name === 'ABORT') this.#readChunk(chunk, { packet, from, keyId, isHeeded });
    }
  }

  #readChunk(chunk: DecodedChunk, arrival: Arrival): void {
    const { from, packet } = arrival;
    const { lifeCycle } = this;
    const timeline = this.#timeline;
    switch (chunk.name) {
      case 'DATA':
      case 'I-DATA':
        this.#readData(chunk, chunk.name === 'I-DATA', arrival);
        break;
      case 'SACK':
        this.#acknowledge(from.peer, chunk.cumulativeTsnAck, chunk.receiveWindow);
        break;
      case 'INIT':
      case 'INIT ACK': {
        const offer = packet.isSnapped ? 'cut short by the snap length' : describeOffer(chunk);
        timeline.addOnce(from.role, chunk.name, offer);
        if (!lifeCycle.isOpening) break;
        if (!packet.isSnapped) this.#negotiation.add(from, chunk);
        if (chunk.name === 'INIT') lifeCycle.tried(from);
        else lifeCycle.advance('init-ack');
        break;
      }
      case 'COOKIE ECHO':
        timeline.addOnce(from.role, chunk.name);
        lifeCycle.advance('cookie-echo');
        lifeCycle.tried(from);
        break;
      case 'COOKIE ACK':
        timeline.addOnce(from.role, chunk.name, 'the association is established');
        lifeCycle.advance('established');
        break;
      case 'HEARTBEAT':
        timeline.tally(from.role, 'heartbeats', 1, 'chunk');
        lifeCycle.tried(from);
        break;
      case 'SHUTDOWN':
        timeline.addOnce(from.role, chunk.name);
        this.#acknowledge(from.peer, chunk.cumulativeTsnAck, undefined);
        lifeCycle.shutDown(from);
        lifeCycle.tried(from);
        break;
      case 'SHUTDOWN ACK':
      case 'SHUTDOWN COMPLETE':
        timeline.addOnce(from.role, chunk.name);
        lifeCycle.close(chunk.name === 'SHUTDOWN ACK' ? from : from.peer);
        break;
      case 'ABORT':
        lifeCycle.abort(from, chunk, arrival.isHeeded);
        break;
      case 'ERROR':
        timeline.addSparingly(from.role, 'error', `ERROR: ${describeCauses(chunk.causes)}`);
        break;
      case 'FORWARD TSN':
      case 'I-FORWARD-TSN':
        timeline.tally(from.role, 'gave up on messages', 1, `${chunk.name} chunk`);
        this.#transferOf(from).skipTo(chunk.newCumulativeTsn);
        break;
      case 'RE-CONFIG':
        timeline.add(from.role, describeReConfig(chunk));
        break;
      case 'ASCONF':
      case 'ASCONF-ACK':
        timeline.add(from.role, describeAsconf(chunk));
        break;
      case 'unknown':
        timeline.addSparingly(from.role, 'unknown', `a chunk of the unknown type ${chunk.type}`);
    }
  }

  #readData(chunk: DataChunk, isInterleaved: boolean, { packet, from, keyId }: Arrival): void {
    const isNew = this.#transferOf(from).add(chunk, this.#negotiation.initOf(from)?.initialTsn);
    if (keyId !== undefined) this.#keys.sentData(from, keyId, chunk.tsn, !isNew);
    if (!isNew) {
      this.lifeCycle.tried(from);
    } else if (packet.isSnapped) {
      this.#timeline.tally(from.role, 'data, not all captured', chunk.payload.length, 'byte');
    } else {
      this.#messages.add(from, chunk, { isInterleaved, isAuthenticated: keyId !== undefined });
    }
  }

  #acknowledge(sender: Side, tsn: Tsn, receiveWindow: number | undefined): void {
    // An acknowledgement stands for a COOKIE ACK that the capture missed.
    this.lifeCycle.advance('established');
    this.#transferOf(sender).acknowledge(tsn, receiveWindow);
    this.#keys.acknowledged(sender, tsn);
  }

  #transferOf(side: Side): Transfer {
    return this.#transfers[side === this.first ? 0 : 1];
  }

  /** Causes come before their effects. */
  *#remarks(): Generator<Remark> {
    const { outcome } = this.lifeCycle;
    const { phase } = this.#connections;
    const keyRemarks = diagnoseKeys(this.#keys.keys, this.#records.mode === 'rfc6083');
    const causes = [...keyRemarks, ...this.#connections.remarks(outcome, keyRemarks)];
    yield* causes;
    const isExplained = causes.some(({ severity }) => severity === 'failure');
    if (!isExplained) yield* this.lifeCycle.remarks(phase);
    yield* this.#checksums.remarks();
    if (this.#malformed > 0) {
      yield warning('malformed', `${counted(this.#malformed, 'packet')} could not be taken apart.`);
    }
    if (this.#unauthenticated > 0) {
      const chunks = counted(this.#unauthenticated, 'chunk');
      yield warning('missing-auth', `${chunks} lacked the AUTH chunk that the receiver requires.`);
    }
    if (this.#keys.counts.unchecked > 0 && !this.#negotiation.keyVectors(this.first)) {
      yield note(
        'no-init',
        'No HMAC can be checked: every key is made from the INIT and the INIT ACK, and the ' +
          'capture does not hold both whole. Start capturing before the peers connect.',
      );
    }
    if (outcome === 'closed' || isExplained || phase === 'closed') return;
    for (const side of [this.first, this.first.peer]) {
      const { isWindowShut, unacknowledged } = this.#transferOf(side);
      if (isWindowShut) {
        const text = `At the end ${side.peer.name} had no room: its application was not reading.`;
        yield warning('window-full', text);
      } else if (unacknowledged > 0) {
        const chunks = counted(unacknowledged, 'data chunk');
        yield note('unacknowledged', `At the end ${side.name} awaited a SACK for ${chunks}.`);
      }
    }
  }
}

function firstSide({ chunks, sourcePort, destinationPort }: SctpPacket): Side {
  const isOpening = chunks.some(({ name }) => name === 'INIT' || name === 'COOKIE ECHO');
  return isOpening
    ? new Side('client', sourcePort, { role: 'server', port: destinationPort })
    : new Side('A', sourcePort, { role: 'B', port: destinationPort });
}
