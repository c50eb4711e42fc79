import type { DtlsSecurity } from '../../types.ts';
import type { Session } from '../machine.ts';
import { type HandshakeMessage, unexpectedMessage } from '../messages/message.ts';
import type { Binding } from './secure-renegotiation.ts';

/** No message follows a DTLS 1.2 handshake, but for the hello that begins another. */
export class Session12 implements Session {
  readonly security: DtlsSecurity;
  readonly binding: Binding | undefined;

  constructor(security: DtlsSecurity, binding: Binding | undefined) {
    this.security = security;
    this.binding = binding;
  }

  handleMessage(message: HandshakeMessage): void {
    throw unexpectedMessage(message, 'none');
  }
}
