import { AsnParser } from '@peculiar/asn1-schema';
import { CertificateList } from '@peculiar/asn1-x509';
import { SealaneError } from '@sealane/wire';
import { fromBER, type Sequence } from 'asn1js';
import { asList, inputError, isBlank, type PemOrDer, readBlocks } from '../input.ts';
import { RevocationList } from './list.ts';

/** Every list in the files of the `crl` option. One that could never be used is an error. */
export function readRevocationLists(
  inputs: PemOrDer | readonly PemOrDer[] | undefined,
): RevocationList[] {
  const blocks = asList(inputs).flatMap((input) => readBlocks('crl', input));
  try {
    const lists = blocks.flatMap(({ bytes }) => parseLists(bytes));
    checkDeltasHaveBases(lists);
    return lists;
  } catch (cause) {
    if (cause instanceof SealaneError) throw cause;
    throw inputError('crl', 'is damaged, or no revocation list: fetch it from the CA again', cause);
  }
}

function checkDeltasHaveBases(lists: readonly RevocationList[]): void {
  const orphan = lists.find((list) => list.isDelta && !lists.some((base) => list.buildsOn(base)));
  if (!orphan) return;
  throw orphan.inputError(
    'is a delta without its base: pass the complete list that it updates too',
  );
}

function parseLists(bytes: Buffer): RevocationList[] {
  const lists: RevocationList[] = [];
  let rest = bytes;
  do {
    // The parser's default limits suit a stranger's input, and stop at a few thousand entries.
    const { offset, result } = fromBER(rest, { maxNodes: Infinity, maxContentLength: Infinity });
    if (offset <= 0) throw new Error(result.error);
    const list: CertificateList = AsnParser.fromASN(result, CertificateList);
    lists.push(new RevocationList(list));
    checkNothingSkipped(result as Sequence, list);
    rest = rest.subarray(offset);
  } while (!isBlank(rest));
  return lists;
}

/** The parser passes over an optional field that it cannot read, and the entries are one. */
function checkNothingSkipped(encoded: Sequence, list: CertificateList): void {
  const present = (encoded.valueBlock.value[0] as Sequence).valueBlock.value.filter(
    // Some CAs write an empty sequence where they should leave the entries out.
    (field) => field.lenBlock.length > 0,
  );
  const parsed = Object.values(list.tbsCertList).filter(
    (field) => field !== undefined && !(Array.isArray(field) && field.length === 0),
  );
  if (parsed.length !== present.length) throw new Error('a field of the list cannot be read');
}
