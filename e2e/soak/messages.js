// A message says whose it is and which, and the rest follows from that, so any end can check it.

const HEADER_LENGTH = 12;

export function writeMessage(visit, number, size) {
  const bytes = Buffer.alloc(HEADER_LENGTH + size, `${visit}:${number};`);
  bytes.writeUInt32BE(visit, 0);
  bytes.writeUInt32BE(number, 4);
  bytes.writeUInt32BE(size, 8);
  return bytes;
}

/** Throws unless it is whole. */
export function readMessage(data) {
  const bytes = Buffer.from(data.buffer, data.byteOffset, data.length);
  const [visit, number, size] = [0, 4, 8].map((offset) => bytes.readUInt32BE(offset));
  if (bytes.length === HEADER_LENGTH + size && bytes.equals(writeMessage(visit, number, size))) {
    return { visit, number, size };
  }
  throw new Error(`message ${number} of visit ${visit} is damaged`);
}

/** Throws unless it is whole, and the one that is due. */
export function readNext(data, visit, number) {
  const message = readMessage(data);
  if (message.visit === visit && message.number === number) return message;
  throw new Error(`${message.visit}:${message.number} came where ${visit}:${number} was due`);
}
