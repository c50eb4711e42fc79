import { deepStrictEqual, ok } from 'node:assert';
import {
  chooseTcpChecksum,
  negotiateTcpChecksum,
  sealTcpSegment,
  type TcpChecksum,
  verifyTcpSegment,
} from '@sealane/checksum';
import { attempt, type Choices } from '../../support/script.ts';

const CHECKSUMS: TcpChecksum[] = [
  { algorithm: 'internet' },
  { algorithm: 'fletcher8' },
  { algorithm: 'fletcher16' },
  { algorithm: 'crc32c' },
  { algorithm: 'crc32c', optionKind: 253 },
];

/** Takes a segment through `sealane/checksum`. Returns it sealed, or as it was. */
export function checkTcpSegment(
  source: Uint8Array,
  destination: Uint8Array,
  choices: Choices,
): Uint8Array {
  const connection = { source, destination, checksum: choices.pick(CHECKSUMS) };
  const [reducedMss, staysUnsealed] = [choices.pick([undefined, 1000]), choices.below(4) === 3];
  const segment = choices.rest();
  const untouched = segment.slice();

  verifyTcpSegment(segment, connection);
  attempt(() => negotiateTcpChecksum(segment, segment));
  attempt(() => chooseTcpChecksum({ supported: CHECKSUMS, mtu: 9000, mss: 8960 }, segment));
  const sealed = attempt(() => sealTcpSegment(segment, { ...connection, reducedMss }));
  deepStrictEqual(segment, untouched, 'the segment was changed');
  if (!sealed) return segment;

  const verdict = verifyTcpSegment(sealed, connection);
  ok(verdict.action === 'accept', `a segment that we sealed gets ${JSON.stringify(verdict)}`);
  deepStrictEqual(
    sealTcpSegment(sealed, { ...connection, reducedMss }),
    sealed,
    'sealing again changes it',
  );
  return staysUnsealed ? segment : sealed;
}
