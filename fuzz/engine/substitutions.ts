export type Operand = number | string;

/** Bytes to put in place of a range of the input. */
export interface Substitution {
  readonly start: number;
  readonly end: number;
  readonly bytes: Buffer;
}

const MAX_PLACES = 64;

/** Each place where `input` seems to hold `held`, with `wanted` written in the same way. */
export function substitutions(input: Buffer, held: Operand, wanted: Operand): Substitution[] {
  const found: Substitution[] = [];
  if (held === wanted || held === '') return found;
  for (const [pattern, bytes] of spellings(held, wanted)) {
    let start = input.indexOf(pattern);
    for (let count = 0; start >= 0 && count < MAX_PLACES; count++) {
      found.push({ start, end: start + pattern.length, bytes });
      start = input.indexOf(pattern, start + 1);
    }
  }
  return found;
}

/** As text, and numbers also in both byte orders. */
function spellings(held: Operand, wanted: Operand): Buffer[][] {
  const values = [held, wanted];
  const asText = values.map((value) => Buffer.from(String(value)));
  if (typeof held === 'string') return [asText];
  if (!values.every(isUint32)) return [];
  // The low bytes are enough: in a wider field, the others are zero in both.
  const width = Math.ceil(Math.max(...values).toString(16).length / 2);
  const bigEndian = values.map((value) => {
    const bytes = Buffer.alloc(width);
    bytes.writeUIntBE(value, 0, width);
    return bytes;
  });
  if (width === 1) return [bigEndian, asText];
  return [bigEndian, bigEndian.map((bytes) => Buffer.from(bytes).reverse()), asText];
}

function isUint32(value: Operand): value is number {
  return typeof value === 'number' && value >>> 0 === value;
}
