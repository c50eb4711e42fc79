// Draft §4.5, §4.6 and §6: what both INIT and INIT ACK must carry.

import { ChunkType, type PeerCapabilities, type SctpOptions } from '@sealane/sctp';
import { SealaneError } from '@sealane/wire';
import type { DtlsSctpMode, DtlsSctpOptions } from './options.ts';

const DEFAULT_ADAPTATION_INDICATION = 0x00000002;

/** RFC 9260's chunk types, less INIT, INIT ACK and SHUTDOWN COMPLETE, and the reserved ones. */
const BASE_CHUNK_TYPES = [0, 3, 4, 5, 6, 7, 8, 9, 10, 11];

/** Draft §4.1: with more, a record's number would have to be found by trial decryption. */
const MAX_RECEIVE_WINDOW = 65_536 * 16_384;

export function sctpOptionsFor(options: DtlsSctpOptions): SctpOptions {
  const { receiveWindow = 0, windowGrowth } = options.sctp ?? {};
  if (Math.max(receiveWindow, windowGrowth?.limit ?? 0) > MAX_RECEIVE_WINDOW) {
    const message = `receiveWindow can be at most ${MAX_RECEIVE_WINDOW} with DTLS over SCTP`;
    throw new SealaneError('ERR_INVALID_ARGUMENT', message);
  }
  const { rfc6083 } = options;
  if (rfc6083 && options.dtls?.versions?.includes('1.2') === false) {
    throw new SealaneError('ERR_INVALID_ARGUMENT', 'rfc6083 needs DTLS 1.2, which is turned off');
  }
  return {
    ...options.sctp,
    crypto: options.crypto,
    lowerLayer: options.lowerLayer,
    localPort: options.localPort,
    maxPacketSize: options.maxPacketSize,
    adaptationIndication: rfc6083?.policy === 'only' ? undefined : indicationOf(options),
    // One offer suits both modes. A peer of the draft's that lacks SHA-256 is not admitted.
    authentication: {
      chunkTypes: 'all',
      hmacs: ['sha256'],
      sha1AsLastResort: rfc6083 !== undefined,
      distrustEmptyKey: true,
    },
    // A restart is unauthenticated, and would have no DTLS state to go on with.
    allowRestart: false,
    // A record is opened as soon as it is whole, wherever it stands in its message.
    partialDeliveryPoint: 0,
    admit: (peer) => {
      const reason =
        modeFor(options, peer) === 'rfc6083'
          ? missingRfc6083Option(peer)
          : missingOption(peer, indicationOf(options));
      if (reason !== undefined) options.onRefusal?.(reason);
      return reason;
    },
  };
}

/** Draft §6.5. Until the peer is known, this is the mode that we announce. */
export function modeFor(
  options: DtlsSctpOptions,
  peer: PeerCapabilities | undefined,
): DtlsSctpMode {
  const policy = options.rfc6083?.policy;
  const isOlder = peer !== undefined && peer.adaptationIndication !== indicationOf(options);
  return policy === 'only' || (policy === 'allow' && isOlder) ? 'rfc6083' : 'dtls-sctp';
}

function indicationOf(options: DtlsSctpOptions): number {
  return options.adaptationIndication ?? DEFAULT_ADAPTATION_INDICATION;
}

/** RFC 6083 §4.5. */
function missingRfc6083Option({
  authentication,
  partialReliability,
}: PeerCapabilities): string | undefined {
  if (!authentication) return 'RFC 6083 needs SCTP-AUTH (on Linux, set net.sctp.auth_enable=1)';
  const { chunkTypes } = authentication;
  if (!chunkTypes.includes(ChunkType.data)) return 'RFC 6083 needs DATA chunks authenticated';
  if (!partialReliability || chunkTypes.includes(ChunkType.forwardTsn)) return undefined;
  return 'RFC 6083 needs FORWARD TSN chunks authenticated';
}

function missingOption(peer: PeerCapabilities, adaptationIndication: number): string | undefined {
  if (peer.adaptationIndication !== adaptationIndication) {
    const found = peer.adaptationIndication ?? 'none';
    return `DTLS over SCTP needs adaptation indication ${adaptationIndication}, not ${found}; to take an RFC 6083 peer, set rfc6083 to 'allow' (--rfc6083 allow)`;
  }
  const { authentication } = peer;
  if (!authentication) return 'DTLS over SCTP needs SCTP-AUTH';
  if (!authentication.hmacs.includes('sha256')) return 'DTLS over SCTP needs HMAC-SHA-256';

  const usedTypes = [...BASE_CHUNK_TYPES, ...peer.supportedChunkTypes];
  if (peer.partialReliability) usedTypes.push(ChunkType.forwardTsn);
  const unprotected = usedTypes.find(
    (type) => type !== ChunkType.auth && !authentication.chunkTypes.includes(type),
  );
  if (unprotected === undefined) return undefined;
  return `DTLS over SCTP needs every chunk authenticated, and type ${unprotected} is not`;
}
