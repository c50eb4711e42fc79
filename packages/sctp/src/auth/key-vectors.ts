// RFC 4895 §6.1: an association shared key is a secret followed by what both sides announced.
import { concatBytes } from '@sealane/wire';
import { encodeParameters, type Parameter, ParameterType } from '../packet/parameter.ts';

const VECTOR_PARAMETERS = [
  ParameterType.random,
  ParameterType.chunkList,
  ParameterType.hmacAlgorithms,
];

/** The two key vectors, the numerically smaller first. */
export function joinKeyVectors(
  local: readonly Parameter[],
  peer: readonly Parameter[],
): Uint8Array {
  return concatBytes([keyVector(local), keyVector(peer)].sort(compareAsNumbers));
}

function keyVector(parameters: readonly Parameter[]): Uint8Array {
  const present = VECTOR_PARAMETERS.flatMap(
    (type) => parameters.find((parameter) => parameter.type === type) ?? [],
  );
  // Encoded one by one, they have no padding.
  return concatBytes(present.map((parameter) => encodeParameters([parameter])));
}

/** A vector never starts with a zero byte, so the longer is the larger. */
function compareAsNumbers(left: Uint8Array, right: Uint8Array): number {
  if (left.length !== right.length) return left.length - right.length;
  const index = left.findIndex((byte, at) => byte !== right[at]);
  return index === -1 ? 0 : left[index] - right[index];
}
