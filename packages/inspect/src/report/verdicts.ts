// A verdict as the rows of a small table.
import type {
  AssociationVerdict,
  ChecksumStatus,
  ConnectionReport,
  HmacStatus,
  KeyReport,
  Remark,
  SegmentStatus,
  SideReport,
  TcpVerdict,
} from '../findings.ts';
import { counted, formatAddress, grouped } from '../words.ts';

export type Row = readonly [heading: string, text: string];

const MODES = {
  sctp: 'SCTP',
  webrtc: 'WebRTC (SCTP over DTLS)',
  'dtls-sctp': 'DTLS over SCTP',
  rfc6083: 'DTLS over SCTP as in RFC 6083',
};
const CARRIERS = { ip: 'directly on IP', udp: 'in UDP', decrypted: 'decrypted' };
const OUTCOMES = {
  failed: 'FAILED',
  closed: 'closed in good order',
  aborted: 'aborted',
  open: 'not ended',
};
const REMARK_HEADINGS = { failure: 'Cause', warning: 'Warning', note: 'Note' };

const CHECKSUMS: Record<ChecksumStatus, string> = {
  correct: 'correct',
  zeroAllowed: 'zero and allowed',
  zeroUnjudged: 'zero and perhaps allowed',
  wrong: 'WRONG',
  notCaptured: 'not captured whole',
};
const HMACS: Record<HmacStatus, string> = {
  verified: 'verified',
  wrong: 'WRONG',
  unchecked: 'unchecked',
};
const SEGMENTS: Record<SegmentStatus, string> = {
  correct: 'correct',
  wrong: 'WRONG',
  misplacedOption: 'with a BAD OPTION',
  unchecked: 'unchecked',
};
const STATES: Record<ConnectionReport['state'], string> = {
  unanswered: 'never answered',
  encrypted: 'not decrypted',
  unfinished: 'handshake unfinished',
  established: 'established',
  closed: 'closed',
};

export function associationTitle({ id, sides, carrier }: AssociationVerdict): string {
  const [from, to] = sides.map(({ role, addresses, port }) =>
    carrier === 'ip'
      ? `${role} ${formatAddress(addresses[0], port)}`
      : `${role} ${addresses[0]} (SCTP port ${port})`,
  );
  return `Association ${id}: ${from}, ${to}`;
}

export function associationRows(verdict: AssociationVerdict): Row[] {
  const { sides, keys, connections, rekeys, controlMessages, negotiated, hmacs } = verdict;
  const rows: Row[] = [
    ['Verdict', OUTCOMES[verdict.outcome]],
    ...verdict.remarks.map(remarkRow),
    ['Ending', verdict.ending],
    ['Protocol', `${MODES[verdict.mode]}, ${CARRIERS[verdict.carrier]}`],
    ['Negotiated', negotiated?.join(', ') ?? explainNoTerms(verdict)],
    ['Checksums', counts(verdict.checksums, CHECKSUMS)],
  ];
  if (keys.length > 0) rows.push(['HMACs', counts(hmacs, HMACS)], ...keys.map(keyRow));
  if (connections.length > 0) {
    const control = controlMessages > 0 ? `, ${counted(controlMessages, 'control message')}` : '';
    rows.push(['DTLS', counted(rekeys, 'rekey') + control], ...connections.map(connectionRow));
  }
  return [...rows, ...sides.map(sideRow)];
}

export function flowTitle({ id, client, server }: TcpVerdict): string {
  return `TCP flow ${id}: client ${client}, server ${server}`;
}

export function flowRows({ negotiated, segments, remarks }: TcpVerdict): Row[] {
  return [
    ['Negotiated', negotiated],
    ['Checksums', counts(segments, SEGMENTS)],
    ...remarks.map(remarkRow),
  ];
}

export function remarkRow({ severity, text }: Remark): Row {
  return [REMARK_HEADINGS[severity], text];
}

function explainNoTerms({ mode, sides }: AssociationVerdict): string {
  return mode === 'webrtc' && sides[0].role === 'A'
    ? 'not in the capture: with SNAP, the INITs travel in the SDP'
    : 'unknown: the capture does not hold both INIT and INIT ACK whole';
}

function keyRow(key: KeyReport): Row {
  const nul = Object.values(key.labels).includes('trailing-nul') ? ', label with a NUL' : '';
  const source = key.connection ? `from DTLS connection ${key.connection}${nul}` : 'source unknown';
  const origin = key.keyId === 0 ? 'empty' : source;
  return [
    '',
    `key ${key.keyId} (${origin}), ${key.algorithms.join(' and ')}: ${counts(key, HMACS)}`,
  ];
}

function connectionRow({ number, version, cipherSuite, state }: ConnectionReport): Row {
  const terms = version ? `DTLS ${version}, ${cipherSuite}, ` : '';
  return ['', `connection ${number}: ${terms}${STATES[state]}`];
}

function sideRow(side: SideReport): Row {
  const { role, addresses, packets, dataChunks, dataBytes, retransmissions, lateChunks } = side;
  const parts = [
    counted(packets, 'packet'),
    `${counted(dataBytes, 'byte')} in ${counted(dataChunks, 'data chunk')}`,
    counted(retransmissions, 'retransmission'),
  ];
  if (lateChunks > 0) parts.push(`${counted(lateChunks, 'chunk')} late (lost once, or reordered)`);
  const where = addresses.length > 1 ? `; its addresses are ${addresses.join(', ')}` : '';
  return [`From ${role}`, parts.join(', ') + where];
}

function counts<Status extends string>(
  numbers: Readonly<Record<NoInfer<Status>, number>>,
  words: Record<Status, string>,
): string {
  return (Object.keys(words) as Status[])
    .filter((status) => numbers[status] > 0)
    .map((status) => `${grouped(numbers[status])} ${words[status]}`)
    .join(', ');
}
