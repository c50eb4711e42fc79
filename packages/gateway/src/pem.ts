/** PowerShell writes UTF-16, and environment variables spell their line ends out. */
export function readPem(contents: string | Uint8Array): string {
  const bytes = Buffer.from(contents);
  const isUtf16 = bytes[0] === 0xff && bytes[1] === 0xfe;
  const text = new TextDecoder(isUtf16 ? 'utf-16le' : 'utf-8').decode(bytes);
  const lines = text.split(/\\[rn]|[\r\n]/).map((line) => line.trim());
  return `${lines.filter(Boolean).join('\n')}\n`;
}
