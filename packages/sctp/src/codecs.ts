// The parts with which the inspector reads a capture. None of this is public.
export { Authenticator } from './auth/authenticator.ts';
export { KeyRing } from './auth/key-ring.ts';
export { joinKeyVectors } from './auth/key-vectors.ts';
export { hmacNamed, resolvePolicy } from './auth/policy.ts';
export { canonicalAddress, encodeAddress, readAddress, readAddresses } from './packet/address.ts';
export { readRequestedAddress } from './packet/asconf.ts';
export { checksumOf, hasCorrectChecksum, needsRealChecksum } from './packet/checksum.ts';
export { ChunkType, chunkLength, nextChunk } from './packet/chunk.ts';
export type { DataChunk } from './packet/data.ts';
export { CauseCode, describeCauses } from './packet/error.ts';
export {
  COMMON_HEADER_LENGTH,
  destinationPortOf,
  findChunk,
  isWellFramed,
  sourcePortOf,
  verificationTagOf,
} from './packet/header.ts';
export type { Init } from './packet/init.ts';
export { type KeyId, type Tsn, tsnAfter, tsnDistance } from './packet/numbers.ts';
export { ParameterType } from './packet/parameter.ts';
export { ReConfigResult } from './packet/re-config.ts';
export { capabilitiesOf } from './procedures/announcement.ts';
export { TsnTracker } from './receive/tsn-tracker.ts';
