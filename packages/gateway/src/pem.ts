import { decodeTextFile } from '@sealane/runtime/support';

/** PowerShell writes UTF-16, and environment variables spell their line ends out. */
export function readPem(contents: string | Uint8Array): string {
  const text = decodeTextFile(Buffer.from(contents));
  const lines = text.split(/\\[rn]|[\r\n]/).map((line) => line.trim());
  return `${lines.filter(Boolean).join('\n')}\n`;
}
