// Whether two announcements make an association, and on what terms.
import { EMPTY_BYTES, SealaneError } from '@sealane/wire';
import { type AuthenticationTerms, Authenticator } from '../auth/authenticator.ts';
import type { KeyRing } from '../auth/key-ring.ts';
import { joinKeyVectors } from '../auth/key-vectors.ts';
import { chooseHmac, listChunkTypes, policyFor, RANDOM_LENGTH } from '../auth/policy.ts';
import { Abort, protocolViolation } from '../errors.ts';
import { readAddresses } from '../packet/address.ts';
import { ASCONF_CHUNK_TYPES } from '../packet/asconf.ts';
import { ChunkType } from '../packet/chunk.ts';
import { CauseCode, textCause, unresolvableAddressCause } from '../packet/error.ts';
import type { Init } from '../packet/init.ts';
import { findParameter, ParameterType } from '../packet/parameter.ts';
import { MIN_RECEIVE_WINDOW, type Settings } from '../settings.ts';
import type { PeerCapabilities } from '../types.ts';
import { type Announcement, announce, capabilitiesOf, type Identity } from './announcement.ts';

export interface Terms {
  readonly local: Identity;
  /** Its parameters are not kept: an idle peer would carry them for nothing. */
  readonly peer: Omit<Init, 'parameters'>;
  readonly peerAddresses: readonly string[] | undefined;
  readonly capabilities: PeerCapabilities;
  readonly outboundStreams: number;
  readonly inboundStreams: number;
  readonly interleaving: boolean;
  readonly partialReliability: boolean;
  readonly addressReconfiguration: boolean;
  /** For what we send. What we accept depends on our own announcement alone. */
  readonly zeroChecksum: boolean;
  readonly authentication: AuthenticationTerms | undefined;
}

/** Why there can be no association with this peer, if there cannot. */
export function findObjection(settings: Settings, announcement: Announcement): Abort | undefined {
  const { init, hostName } = announcement;
  const { initiateTag, receiveWindow, outboundStreams, inboundStreams } = init;
  if (!initiateTag || !outboundStreams || !inboundStreams || receiveWindow < MIN_RECEIVE_WINDOW) {
    const cause = { type: CauseCode.invalidMandatoryParameter, value: EMPTY_BYTES };
    return protocolViolation('it announced no tag, no streams, or too small a window', cause);
  }
  if (hostName) {
    const cause = unresolvableAddressCause(hostName);
    return protocolViolation('it gave a host name as its address', cause);
  }
  const random = findParameter(init.parameters, ParameterType.random);
  if (settings.authentication && random && random.length !== RANDOM_LENGTH) {
    return protocolViolation(`its SCTP-AUTH random number is not ${RANDOM_LENGTH} bytes long`);
  }
  const peer = capabilitiesOf(init);
  const reason = settings.admit?.(peer) ?? authenticationShortfall(settings, peer);
  if (reason === undefined) return undefined;
  return new Abort(
    new SealaneError('ERR_SCTP_PEER_REFUSED', `the peer was refused: ${reason}`),
    textCause(CauseCode.userInitiatedAbort, reason),
  );
}

export function negotiate(settings: Settings, local: Identity, peer: Init): Terms {
  const { initiateTag, receiveWindow, outboundStreams, inboundStreams, initialTsn } = peer;
  const capabilities = capabilitiesOf(peer);
  const interleaving = settings.interleaving && capabilities.interleaving;
  const peerAuth = capabilities.authentication;
  const policy =
    settings.authentication && policyFor(settings.authentication, peerAuth?.hmacs ?? []);
  const sendHmac = policy && peerAuth && chooseHmac(policy, peerAuth.hmacs);
  const addressReconfiguration =
    !!sendHmac && settings.addressReconfiguration && capabilities.addressReconfiguration;
  return {
    local,
    peer: { initiateTag, receiveWindow, outboundStreams, inboundStreams, initialTsn },
    peerAddresses: settings.localAddresses && readAddresses(peer.parameters),
    capabilities,
    outboundStreams: Math.min(settings.streams, inboundStreams),
    inboundStreams: Math.min(settings.streams, outboundStreams),
    interleaving,
    // RFC 8260 §2.3.1.
    partialReliability: interleaving
      ? capabilities.supportedChunkTypes.includes(ChunkType.iForwardTsn)
      : capabilities.partialReliability,
    addressReconfiguration,
    zeroChecksum: settings.zeroChecksum && capabilities.zeroChecksum,
    authentication: sendHmac && {
      policy,
      sendHmac,
      // RFC 5061 §4.1: ours are authenticated whether or not the peer has asked.
      peerChunkTypes: addressReconfiguration
        ? listChunkTypes([...peerAuth.chunkTypes, ...ASCONF_CHUNK_TYPES])
        : peerAuth.chunkTypes,
      keyVectors: joinKeyVectors(announce(settings, local).parameters, peer.parameters),
    },
  };
}

export function authenticatorFor(
  settings: Settings,
  { authentication }: Terms,
  keys: KeyRing,
): Authenticator | undefined {
  return authentication && new Authenticator(settings.crypto, keys, authentication);
}

function authenticationShortfall(settings: Settings, peer: PeerCapabilities): string | undefined {
  const policy = settings.authentication;
  if (!policy) return undefined;
  if (!peer.authentication) {
    return policy.chunkTypes.length > 0 ? 'SCTP-AUTH is required' : undefined;
  }
  const { hmacs } = peer.authentication;
  if (chooseHmac(policyFor(policy, hmacs), hmacs)) return undefined;
  return `SCTP-AUTH with ${policy.hmacs.join(' or ')} is required`;
}
