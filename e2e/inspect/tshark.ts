import { execFileSync } from 'node:child_process';
import { requireProgram } from '../support/peers.ts';

/** The fields of each frame. Throws if tshark finds the file cut or damaged. */
export function tsharkRows(context, path: string, fields: string[]) {
  const settings = [
    '-o',
    'sctp.checksum:CRC-32C',
    '-o',
    'sctp.tsn_analysis:TRUE',
    '-o',
    'ip.check_checksum:TRUE',
  ];
  const args = [
    '-r',
    path,
    ...settings,
    '-T',
    'fields',
    ...fields.flatMap((field) => ['-e', field]),
  ];
  const output = execFileSync(requireProgram(context, 'tshark'), args, { stdio: 'pipe' });
  return output
    .toString()
    .split('\n')
    .slice(0, -1)
    .map((line) => line.split('\t'));
}
