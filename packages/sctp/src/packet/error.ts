// ABORT and ERROR (RFC 9260 §3.3.7, §3.3.10): both are lists of causes.
import { ByteWriter, EMPTY_BYTES } from '@sealane/wire';
import { ChunkType, chunkValue, encodeChunk } from './chunk.ts';
import {
  encodeParameters,
  PARAMETER_HEADER_LENGTH,
  type Parameter,
  readParameters,
} from './parameter.ts';

export const CauseCode = {
  invalidStreamIdentifier: 1,
  missingMandatoryParameter: 2,
  staleCookie: 3,
  outOfResource: 4,
  unresolvableAddress: 5,
  unrecognizedChunkType: 6,
  invalidMandatoryParameter: 7,
  unrecognizedParameters: 8,
  noUserData: 9,
  cookieReceivedWhileShuttingDown: 10,
  restartWithNewAddresses: 11,
  userInitiatedAbort: 12,
  protocolViolation: 13,
  deleteLastAddress: 0x00a0,
  resourceShortage: 0x00a1,
  deleteSourceAddress: 0x00a2,
  illegalAsconfAck: 0x00a3,
  noAuthorization: 0x00a4,
  unsupportedHmacIdentifier: 0x0105,
} as const;

/** Its `type` is a CauseCode. */
export type Cause = Parameter;

/** Short enough for the smallest packet that we allow. */
const MAX_CAUSE_LENGTH = 192;

export function readCauses(packet: Uint8Array, offset: number): Cause[] {
  return readParameters(chunkValue(packet, offset));
}

export function encodeAbort(cause: Cause): Uint8Array {
  return encodeChunk(ChunkType.abort, encodeParameters([cause]));
}

export function encodeError(cause: Cause): Uint8Array {
  return encodeChunk(ChunkType.error, encodeParameters([cause]));
}

export function textCause(type: number, text: string): Cause {
  const value = new Uint8Array(MAX_CAUSE_LENGTH);
  return { type, value: value.subarray(0, new TextEncoder().encodeInto(text, value).written) };
}

/** §3.3.10.2: a count, and then the types. */
export function missingParameterCause(parameterType: number): Cause {
  const value = new ByteWriter().uint32(1).uint16(parameterType).finish();
  return { type: CauseCode.missingMandatoryParameter, value };
}

/** §3.3.10.5 quotes the parameter. A name that is too long is left out, as half of it would mislead. */
export function unresolvableAddressCause(address: Parameter): Cause {
  const fits = PARAMETER_HEADER_LENGTH + address.value.length <= MAX_CAUSE_LENGTH;
  const value = encodeParameters([fits ? address : { ...address, value: EMPTY_BYTES }]);
  return { type: CauseCode.unresolvableAddress, value };
}

/** The first cause in words. The peer's own text is cut short and loses its control characters. */
export function describeCauses([cause]: readonly Cause[]): string {
  if (!cause) return 'no cause given';
  if (cause.type === CauseCode.userInitiatedAbort || cause.type === CauseCode.protocolViolation) {
    const text = new TextDecoder().decode(cause.value.subarray(0, MAX_CAUSE_LENGTH));
    const printable = text.replace(/[\p{C}\p{Zl}\p{Zp}]/gu, ' ').trim();
    if (printable) return printable;
  }
  const name = Object.entries(CauseCode).find(([, code]) => code === cause.type)?.[0];
  return name?.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`) ?? `cause ${cause.type}`;
}
