import type { Listener, Peer, PeerEvent, SealaneError } from '@sealane/runtime';
import { ChannelOverflow } from '@sealane/runtime/support';
import type { FastifyBaseLogger } from 'fastify';
import { type Access, AuthenticatedCaller } from '../access/authenticated-caller.ts';
import { serveBareMessages } from '../channels/bare-messages.ts';
import type { Dispatcher } from '../channels/dispatcher.ts';
import type { Refused } from '../limits.ts';
import type { BareMessageRule } from '../options.ts';
import { tellRefusal } from '../rooms/stock/refusals.ts';
import { CLOSE_GRACE, type Roster } from '../roster.ts';
import { describePeer } from './describe.ts';

export interface ReceptionOptions {
  readonly access: Access;
  readonly roster: Roster;
  readonly dispatcher: Dispatcher;
  readonly bareMessages: readonly BareMessageRule[];
  readonly refused: Refused;
  readonly log: FastifyBaseLogger;
}

interface Judged {
  readonly caller: AuthenticatedCaller;
  /** Of the certificate that its rights rest on. */
  fingerprint: string | undefined;
}

/** Takes in the peers of both stacks, and serves each until it leaves. */
export class Reception {
  readonly #options: ReceptionOptions;
  readonly #judged = new WeakMap<Peer, Judged>();

  constructor(options: ReceptionOptions) {
    this.#options = options;
  }

  async accept(listener: Listener): Promise<void> {
    for await (const peer of listener) {
      this.#admit(peer).catch((error: SealaneError) => this.#turnAway(peer, error));
    }
  }

  /** For a peer that has a place in the roster. */
  serve(peer: Peer, caller: AuthenticatedCaller, address: string | undefined): void {
    this.#options.roster.add(caller, address, {
      closed: peer.closed,
      close: (reason) => closePeer(peer, reason),
      traffic: () => peer.stats(),
    });
    void this.#serve(peer, caller);
  }

  onWarning(error: SealaneError, peer?: Peer): void {
    const { code, message } = error;
    // Of a connected peer's warnings, only this one is a refusal.
    const isOverflow = error instanceof ChannelOverflow;
    if (!peer || isOverflow) this.#options.refused(code);
    if (peer && isOverflow) tellRefusal({ peer, label: error.label, protocol: '' }, error);
    this.#options.log.warn({ code, peer: peer && describePeer(peer) }, '%s', message);
  }

  onEvent(event: PeerEvent, peer: Peer): void {
    if (event.type === 'rekeyed') void this.#judgeAgain(peer);
  }

  async #admit(peer: Peer): Promise<void> {
    const { access, roster } = this.#options;
    const { identity } = peer;
    const verdict = await access.authenticator.judgePeer(identity);
    const caller = new AuthenticatedCaller(verdict, peer.mode, access);
    const refusal = roster.refusalOf(caller, peer.remote?.host);
    if (refusal) throw refusal;
    this.#judged.set(peer, { caller, fingerprint: identity.fingerprint });
    this.serve(peer, caller, peer.remote?.host);
    // It may have rekeyed while it was judged.
    await this.#judgeAgain(peer);
  }

  async #judgeAgain(peer: Peer): Promise<void> {
    const judged = this.#judged.get(peer);
    const { identity } = peer;
    if (!judged || judged.fingerprint === identity.fingerprint) return;
    judged.fingerprint = identity.fingerprint;
    try {
      const verdict = await this.#options.access.authenticator.judgePeer(identity);
      if (judged.fingerprint === identity.fingerprint) judged.caller.renew(verdict);
    } catch (error) {
      judged.caller.revoke(error as SealaneError);
    }
  }

  async #serve(peer: Peer, caller: AuthenticatedCaller): Promise<void> {
    const { dispatcher, log } = this.#options;
    try {
      await Promise.all([
        dispatcher.serveChannels(peer, caller),
        peer.mode !== 'webrtc' && this.#serveBareMessages(peer, caller),
      ]);
      log.debug({ peer: describePeer(peer, caller.name) }, 'peer left');
    } catch (err) {
      const { code, message, cause } = err as SealaneError;
      // The SDK gives WebRTC a few seconds, and deletes its peer long before our own timeout.
      const gaveUp = caller.ended.reason?.code === 'ERR_PEER_DELETED' && cause instanceof Error;
      const reason = gaveUp ? `the client gave up connecting: ${cause.message}` : message;
      const fields = { peer: describePeer(peer, caller.name), code, reason };
      // Peers vanish all day, but a failure to connect often means a firewall or a wrong address.
      const hasFailed = gaveUp || (!peer.security && code !== 'ERR_ABORTED');
      if (hasFailed) log.warn(fields, 'peer failed to connect');
      else log.info(fields, 'peer lost');
    }
  }

  async #serveBareMessages(peer: Peer, caller: AuthenticatedCaller): Promise<void> {
    const { dispatcher, bareMessages: rules } = this.#options;
    try {
      await serveBareMessages(peer, caller, { rules, dispatcher });
    } catch (error) {
      if (peer.state === 'closed' && error === (await peer.closed).error) throw error;
      this.#turnAway(peer, error as SealaneError);
    }
  }

  #turnAway(peer: Peer, error: SealaneError): void {
    const { code, message } = error;
    this.#options.refused(code);
    this.#options.log.warn({ peer: describePeer(peer), code, reason: message }, 'peer refused');
    abortWith(peer, error);
  }
}

function closePeer(peer: Peer, reason: SealaneError): void {
  // Only an abort carries a reason, which a service needs and a browser would not show.
  const isRefusal = peer.mode !== 'webrtc' && reason.code !== 'ERR_DRAINING';
  if (isRefusal || peer.state === 'connecting') abortWith(peer, reason);
  else void peer.close({ signal: AbortSignal.timeout(CLOSE_GRACE) });
}

/** The reason travels unencrypted, so none of these errors names a room. */
function abortWith(peer: Peer, { code, message }: SealaneError): void {
  peer.abort(`${code}: ${message}`);
}
