import { concatBytes } from '@sealane/wire';
import { ProtocolError } from '../../alerts.ts';
import type { HandshakeHost } from '../machine.ts';
import {
  EC_POINT_FORMATS,
  EXTENDED_MASTER_SECRET,
  UNCOMPRESSED_POINTS,
} from '../messages/extensions.ts';
import type { ClientHello, ServerHello } from '../messages/hello.ts';
import { type ApplicationTerms, agreeConnectionIds, type ConnectionIds } from '../negotiation.ts';
import type { Randoms } from './key-schedule.ts';
import { checkRenegotiationInfo } from './secure-renegotiation.ts';

/** What the two hellos of DTLS 1.2 settle, beside the cipher suite. */
export interface Terms12 {
  readonly randoms: Randoms;
  readonly connectionIds: ConnectionIds;
  readonly extendedMasterSecret: boolean;
  readonly secureRenegotiation: boolean;
  readonly application: ApplicationTerms;
}

/** From the peer's hello, in either role. */
export function agreeTerms(
  { settings, binding }: HandshakeHost,
  hello: ClientHello | ServerHello,
  randoms: Randoms,
  application: ApplicationTerms,
): Terms12 {
  const { extensions } = hello;
  const secureRenegotiation = checkRenegotiationInfo(hello, binding);
  // RFC 8422 §5.1.2.
  if (extensions.get(EC_POINT_FORMATS)?.includes(UNCOMPRESSED_POINTS) === false) {
    throw new ProtocolError('illegal_parameter', 'the peer does not take uncompressed points');
  }
  const extendedMasterSecret = extensions.get(EXTENDED_MASTER_SECRET) ?? false;
  // RFC 7627 §5.4 forbids the exporter without it, and SCTP-AUTH's key is an export.
  if (settings.overSctp && !extendedMasterSecret) {
    const reason =
      'the peer lacks the extended master secret, which DTLS over SCTP requires (OpenSSL has it from 1.1.0 on)';
    throw new ProtocolError('handshake_failure', reason);
  }
  const connectionIds = agreeConnectionIds(settings, extensions);
  return { randoms, connectionIds, extendedMasterSecret, secureRenegotiation, application };
}

/** RFC 8422 §5.4: what the signature in a ServerKeyExchange covers. */
export function keyExchangeContent({ randoms }: Terms12, parameters: Uint8Array): Uint8Array {
  return concatBytes([randoms.client, randoms.server, parameters]);
}
