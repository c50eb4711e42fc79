// The definitions, word for word and slowly. Nothing here uses the code under test.

/** One's complement addition: the carry goes round at every step. */
function add(left, right, bits) {
  const sum = left + right;
  return sum >= 2 ** bits ? sum - 2 ** bits + 1 : sum;
}

function wordsOf(bytes) {
  const words = [];
  for (let index = 0; index < bytes.length; index += 2) {
    words.push(bytes[index] * 256 + (bytes[index + 1] ?? 0));
  }
  return words;
}

function fletcher(data, bits) {
  let [a, b] = [0, 0];
  for (const datum of data) {
    a = add(a, datum, bits);
    b = add(b, a, bits);
  }
  return a * 2 ** bits + b;
}

export const reference = {
  internet: (bytes) => 0xffff - wordsOf(bytes).reduce((sum, word) => add(sum, word, 16), 0),
  fletcher8: (bytes) => fletcher(bytes, 8),
  fletcher16: (bytes) => fletcher(wordsOf(bytes), 16),
  crc32c(bytes) {
    let crc = 0xffffffff;
    for (const byte of bytes) {
      crc ^= byte;
      for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0x82f63b78 : crc >>> 1;
    }
    return ~crc >>> 0;
  },
};

export function pseudoHeader({ source, destination }, length) {
  const size = [length >>> 8, length & 0xff];
  const rest = source.length === 4 ? [0, 6, ...size] : [0, 0, ...size, 0, 0, 0, 6];
  return [...source, ...destination, ...rest];
}
