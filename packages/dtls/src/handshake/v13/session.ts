import { ProtocolError } from '../../alerts.ts';
import type { DtlsSecurity } from '../../types.ts';
import type { HandshakeHost, Session } from '../machine.ts';
import { type HandshakeMessage, HandshakeType, unexpectedMessage } from '../messages/message.ts';
import { decodeNewConnectionId, decodeRequestConnectionId } from '../messages/post-handshake.ts';
import { KeyUpdater } from './key-updates.ts';
import type { TrafficKeys } from './traffic-keys.ts';

/** The messages that follow a DTLS 1.3 handshake (RFC 9147 §5.8.4). */
export class Session13 implements Session {
  readonly security: DtlsSecurity;
  readonly keyUpdates: KeyUpdater;
  readonly #isClient: boolean;
  readonly #keys: TrafficKeys;

  constructor(host: HandshakeHost, keys: TrafficKeys, security: DtlsSecurity) {
    this.security = security;
    this.keyUpdates = new KeyUpdater(host, keys);
    this.#isClient = host.settings.role === 'client';
    this.#keys = keys;
  }

  handleMessage(message: HandshakeMessage): void {
    const { type } = message;
    const { own, peer } = this.#keys.connectionIds;
    if (type === HandshakeType.KeyUpdate) {
      this.keyUpdates.handleKeyUpdate(message);
    } else if (type === HandshakeType.NewConnectionId && peer.length > 0) {
      this.#handleNewConnectionId(message);
    } else if (type === HandshakeType.RequestConnectionId && own.length > 0) {
      // We have no spare IDs, so the ACK is all that it gets.
      decodeRequestConnectionId(message.body);
    } else {
      // RFC 9846 §4.7.1: a client that never resumes ignores a ticket.
      const isTicket = type === HandshakeType.NewSessionTicket && this.#isClient;
      if (!isTicket) throw unexpectedMessage(message, 'none');
    }
  }

  destroy(): void {
    this.#keys.destroy();
  }

  /** RFC 9147 §9. The layers above have sized their packets, so the length has to stay. */
  #handleNewConnectionId({ body }: HandshakeMessage): void {
    const { ids, areSpare } = decodeNewConnectionId(body);
    if (areSpare) return;
    const { peer } = this.#keys.connectionIds;
    const id = ids.find(({ length }) => length === peer.length);
    if (!id)
      throw new ProtocolError('illegal_parameter', 'a Connection ID cannot change in length');
    peer.set(id);
  }
}
