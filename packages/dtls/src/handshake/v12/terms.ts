import { concatBytes } from '@sealane/wire';
import { ProtocolError } from '../../alerts.ts';
import type { Settings } from '../../settings.ts';
import {
  EC_POINT_FORMATS,
  EXTENDED_MASTER_SECRET,
  type Extensions,
  RENEGOTIATION_INFO,
  UNCOMPRESSED_POINTS,
} from '../messages/extensions.ts';
import { type ApplicationTerms, agreeConnectionIds, type ConnectionIds } from '../negotiation.ts';
import type { Randoms } from './key-schedule.ts';

/** What the two hellos of DTLS 1.2 settle, beside the cipher suite. */
export interface Terms12 {
  readonly randoms: Randoms;
  readonly connectionIds: ConnectionIds;
  readonly extendedMasterSecret: boolean;
  readonly application: ApplicationTerms;
}

/** From the extensions of the peer's hello, in either role. */
export function agreeTerms(
  settings: Settings,
  extensions: Extensions,
  randoms: Randoms,
  application: ApplicationTerms,
): Terms12 {
  // RFC 5746 §3.4 and §3.6.
  if (extensions.get(RENEGOTIATION_INFO)?.length) {
    throw new ProtocolError('handshake_failure', 'the peer takes this for a renegotiation');
  }
  // RFC 8422 §5.1.2.
  if (extensions.get(EC_POINT_FORMATS)?.includes(UNCOMPRESSED_POINTS) === false) {
    throw new ProtocolError('illegal_parameter', 'the peer does not take uncompressed points');
  }
  const extendedMasterSecret = extensions.get(EXTENDED_MASTER_SECRET) ?? false;
  if (settings.overSctp && !extendedMasterSecret) {
    const reason = 'the peer lacks the extended master secret, which DTLS over SCTP requires';
    throw new ProtocolError('handshake_failure', reason);
  }
  const connectionIds = agreeConnectionIds(settings, extensions);
  return { randoms, connectionIds, extendedMasterSecret, application };
}

/** RFC 8422 §5.4: what the signature in a ServerKeyExchange covers. */
export function keyExchangeContent({ randoms }: Terms12, parameters: Uint8Array): Uint8Array {
  return concatBytes([randoms.client, randoms.server, parameters]);
}
