/** Each read is a message, or several if it is longer than the peer takes. */
export async function* cutToFit(
  input: AsyncIterable<Uint8Array>,
  limit: number,
): AsyncIterable<Uint8Array> {
  for await (const read of input) {
    for (let start = 0; start < read.length; start += limit) {
      yield read.subarray(start, start + limit);
    }
  }
}

/** All of the input as one message. Under a limit, none is sent until all is known to fit. */
export async function wholeInput(
  input: AsyncIterable<Uint8Array>,
  limit: number,
): Promise<Uint8Array | AsyncIterable<Uint8Array>> {
  if (!Number.isFinite(limit)) return input;
  const reads: Uint8Array[] = [];
  let length = 0;
  for await (const read of input) {
    reads.push(read);
    length += read.length;
    if (length > limit) {
      const advice = 'leave out --one-message to send it as several';
      throw new Error(`the input is over the ${limit} bytes of an RFC 6083 message: ${advice}`);
    }
  }
  return Buffer.concat(reads);
}
