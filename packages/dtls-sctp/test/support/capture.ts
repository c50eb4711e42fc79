// Follows the associations of the capture with our key schedule and record layer.

import { readFileSync } from 'node:fs';
import { nodeCrypto } from '@sealane/crypto/node';
import { EMPTY_BYTES } from '@sealane/wire';
import { CIPHER_SUITES } from '../../../dtls/src/algorithms.ts';
import { decodeFragments } from '../../../dtls/src/handshake/flights/fragment.ts';
import { Reassembler } from '../../../dtls/src/handshake/flights/reassembler.ts';
import {
  decodeClientHello,
  decodeServerHello,
} from '../../../dtls/src/handshake/messages/hello.ts';
import {
  type HandshakeMessage,
  HandshakeType,
} from '../../../dtls/src/handshake/messages/message.ts';
import { KeySchedule12 } from '../../../dtls/src/handshake/v12/key-schedule.ts';
import { RecordReader } from '../../../dtls/src/record/reader.ts';
import { CHANGE_CIPHER_SPEC, HANDSHAKE, type Role } from './old-peer.ts';
import { Chunk, chunksOf } from './wiretap.ts';

const fixture = (name: string) => readFileSync(new URL(`../fixtures/${name}`, import.meta.url));
const KEY_LOG = fixture('openssl.keylog').toString();
const PCAP = fixture('openssl.pcap');

/** The SCTP packets of the association with this server port that began `index`th. */
export function capturedPackets(port: number, index = 0) {
  const packets: { from: Role; bytes: Buffer; clientPort: number }[] = [];
  for (let at = 24; at < PCAP.length; at += 16 + PCAP.readUInt32LE(at + 8)) {
    const ip = PCAP.subarray(at + 16 + 14);
    if (PCAP.readUInt16BE(at + 16 + 12) !== 0x0800 || ip[9] !== 132) continue;
    const bytes = Buffer.from(ip.subarray(20, ip.readUInt16BE(2)));
    const [source, destination] = [bytes.readUInt16BE(0), bytes.readUInt16BE(2)];
    if (destination === port) packets.push({ from: 'client', bytes, clientPort: source });
    if (source === port) packets.push({ from: 'server', bytes, clientPort: destination });
  }
  const wanted = [...new Set(packets.map(({ clientPort }) => clientPort))][index];
  return packets.filter(({ clientPort }) => clientPort === wanted);
}

/** Its SCTP messages, each once. */
export function capturedMessages(port: number, index = 0) {
  const messages: { from: Role; bytes: Buffer }[] = [];
  const parts = { client: [] as Buffer[], server: [] as Buffer[] };
  const seen = new Set<string>();
  for (const { from, bytes } of capturedPackets(port, index)) {
    for (const { type, flags, value } of chunksOf(bytes)) {
      if (type !== Chunk.data || seen.has(from + value.readUInt32BE(0))) continue;
      seen.add(from + value.readUInt32BE(0));
      parts[from].push(value.subarray(12));
      if (flags & 1) messages.push({ from, bytes: Buffer.concat(parts[from].splice(0)) });
    }
  }
  return messages;
}

/** Opens every record, and throws at one that does not open. */
export function openCapture(port: number, index = 0) {
  const readers = { client: new RecordReader(false), server: new RecordReader(false) };
  const reassemblers = { client: new Reassembler(), server: new Reassembler() };
  const records: { from: Role; type: number; epoch: number; content: Buffer }[] = [];
  const messages: (HandshakeMessage & { from: Role })[] = [];
  const secrets: { schedule: KeySchedule12; master: Buffer }[] = [];

  for (const { from, bytes } of capturedMessages(port, index)) {
    const reader = readers[from];
    const status = reader.open(bytes, 0, bytes.length);
    if (status !== 'opened') throw new Error(`record ${records.length} is ${status}`);
    const content = bytes.subarray(reader.start, reader.end);
    const { type, epoch } = reader;
    records.push({ from, type, epoch, content });
    if (type === CHANGE_CIPHER_SPEC) {
      const { schedule, master } = secrets[epoch];
      reader.install(schedule.protection(master, from, epoch + 1, EMPTY_BYTES));
    }
    for (const fragment of type === HANDSHAKE ? decodeFragments(content) : []) {
      reassemblers[from].renumber(fragment.messageSeq);
      reassemblers[from].add(fragment, epoch);
      const message = reassemblers[from].take();
      if (message) messages.push({ ...message, from });
      if (message?.type === HandshakeType.ServerHello) secrets.push(secretOf(messages));
    }
  }
  return { records, messages, secrets };
}

function secretOf(messages: HandshakeMessage[]) {
  const latest = (type: number) => messages.findLast((message) => message.type === type)!.body;
  const client = decodeClientHello(latest(HandshakeType.ClientHello)).random;
  const hello = decodeServerHello(latest(HandshakeType.ServerHello));
  const suite = CIPHER_SUITES.find(({ code }) => code === hello.cipherSuite)!;
  const [, master] = KEY_LOG.match(`${Buffer.from(client).toString('hex')} (\\w+)`)!;
  return {
    schedule: new KeySchedule12(nodeCrypto, suite, { client, server: hello.random }),
    master: Buffer.from(master, 'hex'),
  };
}
