import { AsnConvert } from '@peculiar/asn1-schema';
import type { Extension } from '@peculiar/asn1-x509';
import { fromBER, type Sequence } from 'asn1js';

// These functions throw plain errors. The caller knows which certificate or list to blame.

export function findExtension<Value>(
  extensions: readonly Extension[],
  id: string,
  type: new () => Value,
): Value | undefined {
  const extension = extensions.find(({ extnID }) => extnID === id);
  return extension && AsnConvert.parse(extension.extnValue, type);
}

/**
 * For an extension that is a sequence of optional restrictions. The parser passes over a field that
 * it cannot read, which would lift the restriction.
 */
export function findRestriction<Value extends object>(
  extensions: readonly Extension[],
  id: string,
  type: new () => Value,
): Value | undefined {
  const extension = extensions.find(({ extnID }) => extnID === id);
  if (!extension) return undefined;
  const value = AsnConvert.parse(extension.extnValue, type);
  const parsed = Object.values(value).filter((field) => field !== undefined);
  const encoded = (fromBER(extension.extnValue.buffer).result as Sequence).valueBlock.value;
  // A flag that is false may be left out, as DER asks, or be written as a zero.
  const falseFlags = parsed.filter((field) => field === false).length;
  const zeros = encoded.filter(
    (field) => field.lenBlock.length === 1 && field.valueBeforeDecodeView.at(-1) === 0,
  ).length;
  if (encoded.length - Math.min(zeros, falseFlags) > parsed.length - falseFlags) {
    throw new Error(`a field of the extension ${id} cannot be read`);
  }
  return value;
}

/** RFC 5280 §4.2. Of two that disagree, another program might heed the one that we pass over. */
export function checkNoRepeats(extensions: readonly Extension[]): void {
  if (new Set(extensions.map(({ extnID }) => extnID)).size < extensions.length) {
    throw new Error('an extension appears twice');
  }
}

export function findUnknownCritical(
  extensions: readonly Extension[],
  understood: ReadonlySet<string>,
): string | undefined {
  return extensions.find(({ critical, extnID }) => critical && !understood.has(extnID))?.extnID;
}

/** The contents of an INTEGER are in two's complement: `FF` is -1, and `00 FF` is 255. */
export function integerOf(contents: ArrayBuffer): bigint {
  const digits = Buffer.from(contents).toString('hex');
  return BigInt.asIntN(contents.byteLength * 8, BigInt(`0x0${digits}`));
}
