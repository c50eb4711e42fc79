// Draft §4.5, §4.6 and §6: what both INIT and INIT ACK must carry.

import type { PeerCapabilities, SctpOptions } from '@sealane/sctp';
import { SealaneError } from '@sealane/wire';
import type { DtlsSctpOptions } from './options.ts';

const DEFAULT_ADAPTATION_INDICATION = 0x00000002;

/** RFC 9260's chunk types, less INIT, INIT ACK and SHUTDOWN COMPLETE, and the reserved ones. */
const BASE_CHUNK_TYPES = [0, 3, 4, 5, 6, 7, 8, 9, 10, 11];
const AUTH_CHUNK_TYPE = 15;
const FORWARD_TSN_CHUNK_TYPE = 192;

/** Draft §4.1: with more, a record's number would have to be found by trial decryption. */
const MAX_RECEIVE_WINDOW = 65_536 * 16_384;

export function sctpOptionsFor(options: DtlsSctpOptions): SctpOptions {
  const { receiveWindow = 0, windowGrowth } = options.sctp ?? {};
  if (Math.max(receiveWindow, windowGrowth?.limit ?? 0) > MAX_RECEIVE_WINDOW) {
    const message = `receiveWindow can be at most ${MAX_RECEIVE_WINDOW} with DTLS over SCTP`;
    throw new SealaneError('ERR_INVALID_ARGUMENT', message);
  }
  const adaptationIndication = options.adaptationIndication ?? DEFAULT_ADAPTATION_INDICATION;
  return {
    ...options.sctp,
    crypto: options.crypto,
    lowerLayer: options.lowerLayer,
    localPort: options.localPort,
    maxPacketSize: options.maxPacketSize,
    adaptationIndication,
    authentication: { chunkTypes: 'all', hmacs: ['sha256'], distrustEmptyKey: true },
    // A restart is unauthenticated, and would have no DTLS state to go on with.
    allowRestart: false,
    // A record is opened as soon as it is whole, wherever it stands in its message.
    partialDeliveryPoint: 0,
    admit: (peer) => missingOption(peer, adaptationIndication),
  };
}

function missingOption(peer: PeerCapabilities, adaptationIndication: number): string | undefined {
  if (peer.adaptationIndication !== adaptationIndication) {
    const found = peer.adaptationIndication ?? 'none';
    return `DTLS over SCTP needs adaptation indication ${adaptationIndication}, not ${found}`;
  }
  const { authentication } = peer;
  if (!authentication) return 'DTLS over SCTP needs SCTP-AUTH';
  if (!authentication.hmacs.includes('sha256')) return 'DTLS over SCTP needs HMAC-SHA-256';

  const usedTypes = [...BASE_CHUNK_TYPES, ...peer.supportedChunkTypes];
  if (peer.partialReliability) usedTypes.push(FORWARD_TSN_CHUNK_TYPE);
  const unprotected = usedTypes.find(
    (type) => type !== AUTH_CHUNK_TYPE && !authentication.chunkTypes.includes(type),
  );
  if (unprotected === undefined) return undefined;
  return `DTLS over SCTP needs every chunk authenticated, and type ${unprotected} is not`;
}
