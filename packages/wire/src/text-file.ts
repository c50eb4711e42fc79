/** UTF-8, or UTF-16 of either order, as Windows writes it. A byte-order mark is dropped. */
export function decodeTextFile(file: Uint8Array): string {
  const [first, second] = file;
  let encoding = 'utf-8';
  if ((first === 0xff && second === 0xfe) || second === 0) encoding = 'utf-16le';
  else if ((first === 0xfe && second === 0xff) || first === 0) encoding = 'utf-16be';
  return new TextDecoder(encoding).decode(file);
}

/** PowerShell writes UTF-16, and environment variables spell their line ends out. */
export function readPem(contents: string | Uint8Array): string {
  const text = decodeTextFile(
    typeof contents === 'string' ? new TextEncoder().encode(contents) : contents,
  );
  const lines = text.split(/\\[rn]|[\r\n]/).map((line) => line.trim());
  return `${lines.filter(Boolean).join('\n')}\n`;
}
