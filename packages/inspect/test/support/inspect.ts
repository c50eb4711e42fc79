import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import type { Finding } from '../../src/findings.ts';
import { Inspector, TextReport } from '../../src/index.ts';

export const fixturePath = (name: string) =>
  fileURLToPath(new URL(`../fixtures/${name}`, import.meta.url));
export const fixture = (name: string) => readFileSync(fixturePath(name));

type Options = { keyLog?: Uint8Array | string; pieceLength?: number; tcpOptionKind?: number };

/** All that the inspector finds in a file, sorted by kind. */
export function inspect(file: Uint8Array, options: Options = {}) {
  const { keyLog, pieceLength = file.length, tcpOptionKind } = options;
  const findings: Finding[] = [];
  const lines: string[] = [];
  const report = new TextReport((line) => lines.push(line));
  const inspector = new Inspector({
    keyLog: typeof keyLog === 'string' ? Buffer.from(keyLog) : keyLog,
    tcpOptionKind,
    onFinding(finding) {
      findings.push(finding);
      report.add(finding);
    },
  });
  for (let at = 0; at < file.length; at += pieceLength) {
    inspector.push(file.subarray(at, at + pieceLength));
  }
  const fault = inspector.end();
  const all = (kind: string): any[] => findings.flatMap((finding: any) => finding[kind] ?? []);
  return {
    fault,
    findings,
    text: lines.join('\n'),
    summary: all('summary')[0],
    packets: all('packet'),
    events: all('event').map(({ from, text }) => `${from}: ${text}`),
    associations: all('association'),
    flows: all('tcpFlow'),
    notices: all('notice'),
  };
}

export const codesOf = (remarks: { code: string }[]) => remarks.map(({ code }) => code);
