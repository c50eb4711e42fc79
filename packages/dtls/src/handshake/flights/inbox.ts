import { ProtocolError } from '../../alerts.ts';
import type { RecordProtection } from '../../record/protection.ts';
import { type HandshakeMessage, HandshakeType } from '../messages/message.ts';
import { PendingAcks } from './acks.ts';
import { INITIAL_TIMEOUT } from './flight.ts';
import type { Fragment } from './fragment.ts';
import { Reassembler } from './reassembler.ts';

/** RFC 9147 §7.1: how long the rest of a flight may take before we say what we have. */
const ACK_DELAY = INITIAL_TIMEOUT / 4;

/**
 * What a handshake record says about our own flight:
 * - `'fresh'`: it holds something new;
 * - `'repeated'`: it ends the flight that ours answers, so ours may have been lost;
 * - `'stale'`: any other repetition;
 * - `'dropped'`: all that is new in it lies too far ahead to be kept.
 */
export type Arrival = 'fresh' | 'repeated' | 'stale' | 'dropped';

/** Collects the peer's handshake messages, each from its proper epoch, and acknowledges them. */
export class Inbox {
  readonly acks = new PendingAcks();
  readonly #overSctp: boolean;
  readonly #reassembler = new Reassembler();
  #lowestEpoch = 0;
  /** The message_seq of the last message that our latest flight answered. */
  #answered: number | undefined;

  constructor(overSctp: boolean) {
    this.#overSctp = overSctp;
  }

  receive(
    fragments: readonly Fragment[],
    protection: RecordProtection,
    sequenceNumber: number,
    now: number,
  ): Arrival {
    const { epoch, version, carriesData } = protection;
    let arrival: Arrival = 'stale';
    let isAllKept = true;
    for (const fragment of fragments) {
      if (this.#reassembler.hasWrapped(fragment)) {
        throw new ProtocolError('unexpected_message', "the peer's message_seq has wrapped");
      }
      if (this.#reassembler.isOld(fragment)) {
        this.#refuseOverSctp('a handshake message came twice');
        if (this.#endsAnsweredFlight(fragment)) arrival = 'repeated';
      } else if (epoch < this.#lowestEpoch) {
        throw wrongEpoch();
      } else if (this.#add(fragment, protection)) {
        arrival = 'fresh';
      } else {
        this.#refuseOverSctp('a handshake message came too far ahead of its turn');
        isAllKept = false;
      }
    }
    // RFC 9147 §7: an ACK would keep the peer from repeating what we have dropped.
    if (!isAllKept) return arrival === 'stale' ? 'dropped' : arrival;

    if (version !== '1.2' && this.#deservesAck(fragments, arrival, carriesData)) {
      this.acks.add({ epoch, sequenceNumber });
      // Plaintext does not show that the peer knows ACKs, so it only joins one that is due anyway.
      if (version === '1.3' && !this.#overSctp) this.acks.sendBy(now + ACK_DELAY);
    }
    return arrival;
  }

  take(): HandshakeMessage | undefined {
    return this.#reassembler.take();
  }

  /**
   * RFC 6347 §4.2.2 numbers each handshake from 0, but OpenSSL goes on counting past a hello that
   * was refused or crossed. So a renegotiation begins at whatever number the peer gives it.
   */
  beginHandshakeAt(messageSeq: number): void {
    this.#reassembler.renumber(messageSeq);
  }

  /** RFC 9846 §5.1: whatever the peer sends next must come under its new keys. */
  expectEpoch(epoch: number): void {
    const mayBeForged = this.#lowestEpoch === 0 && !this.#overSctp;
    if (!this.#reassembler.isEmpty && !mayBeForged) throw wrongEpoch();
    this.#reassembler.clear();
    this.#lowestEpoch = epoch;
  }

  /** Our next flight acknowledges all that has come. */
  markAnswered(): void {
    this.#answered = this.#reassembler.nextMessageSeq - 1;
    if (this.#reassembler.isEmpty) this.acks.clear();
    else this.acks.forgetSent();
  }

  /** Not across a gap: an acknowledged KeyUpdate lets the peer use keys that we would lack. */
  acknowledgeIfComplete(): void {
    if (this.#reassembler.isEmpty) this.acks.sendNow();
  }

  clear(): void {
    this.#reassembler.clear();
    this.acks.clear();
  }

  #add(fragment: Fragment, { epoch, carriesData }: RecordProtection): boolean {
    // After the handshake, each message is a flight of its own.
    if (carriesData && this.#reassembler.isEmpty) this.acks.forgetSent();
    return this.#reassembler.add(fragment, epoch);
  }

  #endsAnsweredFlight({ messageSeq, offset, bytes, messageLength }: Fragment): boolean {
    return messageSeq === this.#answered && offset + bytes.length === messageLength;
  }

  #deservesAck(
    fragments: readonly Fragment[],
    arrival: Arrival,
    isPostHandshake: boolean,
  ): boolean {
    // DTLS over SCTP §4.8.2 needs the ACK of a KeyUpdate, and §3.6 no other.
    if (this.#overSctp) return fragments.some(({ type }) => type === HandshakeType.KeyUpdate);
    return (
      isPostHandshake || arrival === 'fresh' || fragments[0].messageSeq > (this.#answered ?? -1)
    );
  }

  #refuseOverSctp(reason: string): void {
    if (this.#overSctp) throw new ProtocolError('unexpected_message', reason);
  }
}

function wrongEpoch(): ProtocolError {
  return new ProtocolError('unexpected_message', 'a handshake message came in the wrong epoch');
}
