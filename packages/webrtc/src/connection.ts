import { copyBytes, type Machine, NEVER, type Route, SealaneError } from '@sealane/wire';
import type { WebRtcEvent } from './events.ts';
import type { IceAgent, IceStats } from './ice/agent.ts';
import type { SctpOverDtls } from './sctp-over-dtls.ts';
import { looksLikeStun, readStunMessage, type StunMessage } from './stun/reader.ts';

/** Runs SCTP and DTLS on the route that ICE gives, for as long as the peer consents. */
export class Connection implements Machine<WebRtcEvent> {
  readonly agent: IceAgent;
  readonly stack: SctpOverDtls;
  transmitRoute: Route | undefined;
  needsPolling = true;
  readonly #connectDeadline: number;
  #state: 'connecting' | 'connected' | 'closed' = 'connecting';
  #route: Route | undefined;
  #routeChanges = 0;
  /** A datagram of the DTLS handshake that waits until the agent permits it. */
  #withheld: Uint8Array | undefined;

  constructor(agent: IceAgent, stack: SctpOverDtls, connectDeadline: number) {
    this.agent = agent;
    this.stack = stack;
    this.#connectDeadline = connectDeadline;
  }

  get route(): Route | undefined {
    return this.#route;
  }

  isUsing(route: Route, now: number): boolean {
    return this.#state !== 'closed' && this.agent.isUsing(route, now);
  }

  handlePacket(packet: Uint8Array, now: number, route: Route): void {
    this.needsPolling = true;
    if (looksLikeStun(packet)) {
      const message = readStunMessage(packet);
      if (message !== undefined) this.handleStunMessage(message, now, route);
    } else if (looksLikeDtls(packet) && this.agent.accepts(route)) {
      if (this.stack.isHandshaking) this.agent.countHandshake(route, packet.length);
      if (!this.stack.handlePacket(packet, now)) return;
      this.agent.handleAuthenticRecord(route, now);
      this.needsPolling = !this.stack.wasLastAck || route.key !== this.#route?.key;
    }
  }

  handleStunMessage(message: StunMessage, now: number, route: Route): void {
    this.needsPolling = true;
    if (this.#state === 'closed') return;
    this.agent.handleMessage(message, route, now);
    this.#followAgent(now);
  }

  handleTimeout(now: number): void {
    if (this.#state === 'closed') return;
    this.agent.handleTimeout(now);
    this.#followAgent(now);
    if (this.#state === 'connecting' && now >= this.#connectDeadline) {
      this.#state = 'closed';
      this.stack.association.abort(this.#timeoutError(), now);
    } else {
      this.stack.handleTimeout(now);
    }
  }

  nextDeadline(): number {
    if (this.#state === 'closed') return NEVER;
    if (this.agent.failure !== undefined) return 0;
    const connectDeadline = this.#state === 'connecting' ? this.#connectDeadline : NEVER;
    return Math.min(connectDeadline, this.agent.nextDeadline(), this.stack.nextDeadline());
  }

  pollEvent(): WebRtcEvent | undefined {
    const event = this.stack.pollEvent();
    if (event?.type === 'closed') this.#state = 'closed';
    else if (event?.type === 'connected' && this.#state === 'connecting') this.#state = 'connected';
    return event;
  }

  pollTransmit(buffer: Uint8Array, now: number, offset = 0): number {
    const length = this.#pollChecks(buffer, now, offset);
    if (length > 0 || this.#route === undefined) return length;
    if (this.stack.isHandshaking) return this.#pollHandshake(buffer, now, offset);
    this.#withheld = undefined;
    return this.stack.pollTransmit(buffer, now, offset);
  }

  iceStats(): IceStats {
    const { sent, answered, refused } = this.agent.checks;
    return {
      checksSent: sent,
      checksAnswered: answered,
      checksRefused: refused,
      routeChanges: this.#routeChanges,
    };
  }

  /** How far a connection that is not up has come, and what may hold it there. */
  explainDelay(): string {
    if (this.#route === undefined) return this.agent.explainNoRoute();
    return this.stack.isHandshaking
      ? 'ICE succeeded but the DTLS handshake stalled: large packets may be dropped, or replies may leave from another address than the one asked'
      : 'DTLS succeeded but the peer did not complete the SCTP handshake';
  }

  #pollChecks(buffer: Uint8Array, now: number, offset: number): number {
    const { outbox } = this.agent.checks;
    const length = outbox.pollTransmit(buffer, now, offset);
    this.transmitRoute = length > 0 ? outbox.transmitRoute : this.#route;
    return length;
  }

  #pollHandshake(buffer: Uint8Array, now: number, offset: number): number {
    if (this.#withheld !== undefined) buffer.set(this.#withheld, offset);
    const length = this.#withheld?.length ?? this.stack.pollTransmit(buffer, now, offset);
    if (length === 0 || this.agent.permitHandshake(length, now)) {
      this.#withheld = undefined;
      return length;
    }
    this.#withheld ??= copyBytes(buffer.subarray(offset, offset + length));
    return this.#pollChecks(buffer, now, offset);
  }

  #followAgent(now: number): void {
    const { route, failure } = this.agent;
    if (failure !== undefined) {
      // RFC 7675 §5.1: without consent, not even an ABORT may be sent.
      this.#state = 'closed';
      this.agent.checks.outbox.clear();
      this.stack.cutOff(failure, now);
    } else if (route !== this.#route) {
      if (this.#route === undefined) {
        this.stack.start(now);
      } else {
        this.#routeChanges++;
        // RFC 8261 §6.1
        this.stack.association.handlePathChange(now);
      }
      this.#route = route;
    }
  }

  #timeoutError(): SealaneError {
    return new SealaneError('ERR_CONNECT_TIMEOUT', `not connected in time: ${this.explainDelay()}`);
  }
}

/** RFC 7983 */
function looksLikeDtls(packet: Uint8Array): boolean {
  return packet[0] >= 20 && packet[0] <= 63;
}
