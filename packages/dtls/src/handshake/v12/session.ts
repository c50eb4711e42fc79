import type { DtlsSecurity } from '../../types.ts';
import type { Session } from '../machine.ts';
import { type HandshakeMessage, unexpectedMessage } from '../messages/message.ts';

/** Without renegotiation, no message follows a DTLS 1.2 handshake. */
export class Session12 implements Session {
  readonly security: DtlsSecurity;

  constructor(security: DtlsSecurity) {
    this.security = security;
  }

  handleMessage(message: HandshakeMessage): void {
    throw unexpectedMessage(message, 'none');
  }
}
