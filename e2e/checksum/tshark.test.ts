import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { sealTcpSegment } from '@sealane/checksum';
import { expect, it, type TestContext } from 'vitest';
import {
  CRC32C,
  FAMILIES,
  FLETCHER8,
  FLETCHER16,
  hex,
  mssOption,
  OWN_OPTION,
  RST,
  STANDARD,
  SYN,
  segmentOf,
} from '../../packages/checksum/test/support/segments.ts';
import { temporaryFolder } from '../support/folders.ts';

import { requireProgram } from '../support/peers.ts';
import { ipPacketOf } from './ip.ts';

const LINK_TYPE_RAW_IP = '101';
const TIMESTAMPS = [1, 1, 8, 10, 0, 0, 0, 1, 0, 0, 0, 2];
const FIELDS = [
  'tcp.option_kind',
  'tcp.option_len',
  'tcp.options.unknown.payload',
  'tcp.payload',
  'tcp.checksum.status',
  '_ws.malformed',
];
const [BAD, GOOD] = ['0', '1'];

/** For each checksum: the kind, length and data of the request, and the kind and length of the carrier. */
const OPTIONS = [
  { checksum: STANDARD },
  { checksum: FLETCHER8, request: [14, 3, '01'] },
  { checksum: FLETCHER16, request: [14, 3, '02'], carrier: [15, 4] },
  { checksum: CRC32C, request: [14, 3, '03'], carrier: [15, 6] },
  { checksum: OWN_OPTION, request: [253, 6, ''], carrier: [253, 6] },
];

function decode(context: TestContext, packets: Uint8Array[]) {
  const tshark = requireProgram(context, 'tshark');
  const text2pcap = requireProgram(context, 'text2pcap', 'tshark');
  const file = join(temporaryFolder(), 'tcp.pcapng');
  const input = packets.map((packet) => `0000 ${hex(packet).replace(/../g, '$& ')}\n`).join('');
  execFileSync(text2pcap, ['-l', LINK_TYPE_RAW_IP, '-', file], { input, stdio: 'pipe' });
  const fields = FIELDS.flatMap((name) => ['-e', name]);
  const parameters = ['-n', '-r', file, '-o', 'tcp.check_checksum:TRUE', '-T', 'fields', ...fields];
  const lines = execFileSync(tshark, parameters, { encoding: 'utf8', stdio: 'pipe' }).split('\n');
  return lines.slice(0, -1).map((line) => {
    const [kinds, lengths, optionData, payload, status, malformed] = line.split('\t');
    // No-Operation and End of Option List have no length.
    const named = kinds
      .split(',')
      .map(Number)
      .filter((kind) => kind > 1);
    const options = named.map((kind, index) => [kind, Number(lengths.split(',')[index])]);
    return { options, optionData, payload, status, malformed };
  });
}

it('tshark decodes our options, and finds the standard checksum just where it belongs', (context) => {
  const packets = [];
  const expected = [];
  for (const [, addresses] of FAMILIES) {
    for (const { checksum, request, carrier } of OPTIONS) {
      const add = (fields, row, reducedMss?: number) => {
        const segment = sealTcpSegment(segmentOf(fields), { ...addresses, checksum, reducedMss });
        packets.push(ipPacketOf(segment, addresses));
        const payload = hex(fields.data ?? '');
        expected.push({
          options: [],
          optionData: '',
          payload,
          status: GOOD,
          malformed: '',
          ...row(segment),
        });
      };
      add({ flags: SYN, options: mssOption(8960) }, () => ({
        options: request ? [[2, 4], request.slice(0, 2)] : [[2, 4]],
        optionData: request?.[2] ?? '',
      }));
      add({ options: TIMESTAMPS, data: 'hello' }, (segment) => ({
        options: carrier ? [[8, 10], carrier] : [[8, 10]],
        optionData: carrier?.[0] === 15 ? hex(segment.subarray(34, 32 + carrier[1])) : '',
        // tshark knows no alternate algorithm.
        status: checksum === STANDARD ? GOOD : BAD,
      }));
      if (checksum.algorithm === 'crc32c') add({ data: 'after the MTU fell' }, () => ({}), 1400);
      add({ flags: RST }, () => ({}));
    }
  }
  expect(decode(context, packets)).toEqual(expected);
});
