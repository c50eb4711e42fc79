// The fixtures were captured between OpenSSL on Linux's SCTP and itself, or usrsctp. Beside each is
// a trace of its packets, made by a program that shares no code with the inspector.
import { createHmac } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { chunksOf, parametersOf } from '../../dtls-sctp/test/support/wiretap.ts';
import {
  conversation,
  data,
  framesOf,
  join,
  pcap,
  u16,
  unwrap,
  withCrc,
} from './support/captures.ts';
import { codesOf, fixture, inspect } from './support/inspect.ts';

const OPENSSL = fixture('openssl.pcap');
const KEY_LOG = fixture('openssl.keylog').toString();
const withKeys = inspect(OPENSSL, { keyLog: KEY_LOG });

const onPort = (result, port) => result.associations.find(({ sides }) => sides[1].port === port);

describe.for(['openssl', 'usrsctp', 'asconf'])('%s.pcap', (name) => {
  const result = inspect(fixture(`${name}.pcap`), { keyLog: fixture(`${name}.keylog`) });
  const trace = fixture(`${name}.txt`).toString().trimEnd().split('\n');

  test('each packet has the time, port, direction, key and label of the trace', () => {
    const labels = { standard: 'label23', 'trailing-nul': 'label24' };
    const found = result.packets.map(({ id, time, from, auth }) => [
      expect.closeTo(time, 1),
      result.associations.find((each) => each.id === id).sides[1].port,
      from === 'client' ? 'C>' : '<S',
      auth && `key${auth.keyId} ${labels[auth.label] ?? 'empty'}`,
    ]);
    const expected = trace.map((line) => {
      const [time, port, direction] = line.trim().split(/ +/);
      const auth = /AUTH\((key\d+),\w+,(\w+)\)/.exec(line);
      // The trace's maker did not decrypt the renegotiation on port 5005.
      const key = auth && `${auth[1]} ${auth[2].replace('UNVERIFIED', 'label23')}`;
      return [Number(time), Number(port), direction, key ?? undefined];
    });
    expect(expected).toEqual(found);
  });

  test('every checksum and HMAC is right', () => {
    const authChunks = trace.filter((line) => line.includes('AUTH(')).length;
    expect(result.summary).toEqual({
      sctpPackets: trace.length,
      badChecksums: 0,
      authChunks,
      authVerified: authChunks,
    });
  });

  test('only ports 5003 and 5005 failed', () => {
    const failed = result.associations.filter(({ outcome }) => outcome === 'failed');
    expect(failed.map(({ sides }) => sides[1].port)).toEqual(
      name === 'openssl' ? [5003, 5005] : [],
    );
  });

  test('no secret is in the report', () => {
    const output = (result.text + JSON.stringify(result.findings)).toLowerCase();
    const secrets = fixture(`${name}.keylog`)
      .toString()
      .match(/\w{96}/g)!;
    expect(secrets.filter((secret) => output.includes(secret.slice(0, 16)))).toEqual([]);
  });
});

test('port 5003 failed on the exporter label, and the server is the side with the NUL', () => {
  const association = onPort(withKeys, 5003);
  expect(codesOf(association.remarks)).toEqual(['exporter-label']);
  expect(association.keys[1].labels).toEqual({ server: 'trailing-nul' });
  expect(association.sides[1].retransmissions).toBe(12);
  expect(association.ending).toMatch(/server sent ABORT in frame 281: Association exceeded/);
  expect(association.connections[0].state).toBe('unfinished');
  expect(withKeys.text).toMatch(/:5003: FAILED \(exporter label\)/);
});

test('port 5002 works, since both sides add the NUL', () => {
  expect(onPort(withKeys, 5002)).toMatchObject({
    outcome: 'closed',
    mode: 'rfc6083',
    remarks: [{ severity: 'note', code: 'trailing-nul' }],
  });
});

test('a renegotiation is followed under the old keys, and a refused one is named', () => {
  expect(onPort(withKeys, 5001)).toMatchObject({ rekeys: 1, outcome: 'closed', remarks: [] });
  expect(onPort(withKeys, 5005).remarks[0].text).toMatch(/server refused the renegotiation/);
});

test('without a key log only key 0 verifies, and the keys on port 5003 are still suspected', () => {
  const result = inspect(OPENSSL);
  const underEmptyKey = fixture('openssl.txt')
    .toString()
    .match(/AUTH\(key0/g)!.length;
  expect(result.summary).toMatchObject({ authChunks: 209, authVerified: underEmptyKey });
  expect(codesOf(onPort(result, 5003).remarks)).toEqual(['key-mismatch', 'no-key-log']);
  expect(onPort(result, 5003).remarks[0].text).toContain('exporter label');
  expect(codesOf(onPort(result, 5001).remarks)).toEqual(['no-key-log']);
});

test('the key log of another run is told from one with wrong secrets, and fails no association', () => {
  const foreign = onPort(inspect(OPENSSL, { keyLog: fixture('asconf.keylog') }), 5004);
  expect([foreign.outcome, ...codesOf(foreign.remarks)]).toEqual(['closed', 'secret-missing']);
  expect(foreign.hmacs.wrong).toBe(0);

  const wrong = onPort(inspect(OPENSSL, { keyLog: KEY_LOG.replace(/\w{8}$/gm, '00000000') }), 5004);
  expect([wrong.outcome, ...codesOf(wrong.remarks)]).toEqual(['closed', 'wrong-key-log']);
  expect(wrong.keys[1]).toMatchObject({ verified: 0, wrong: 5 });
});

test('one forged packet is one wrong HMAC, and is not believed', () => {
  const frames = framesOf(OPENSSL).slice(0, 77);
  const forged = Buffer.from(frames[68]);
  unwrap(forged).payload[60] ^= 1;
  withCrc(unwrap(forged).payload);
  frames.splice(71, 0, forged);
  const [association] = inspect(pcap(frames, 1), { keyLog: KEY_LOG }).associations;
  expect(association.hmacs).toEqual({ verified: 42, wrong: 1, unchecked: 0 });
  expect(codesOf(association.remarks)).toEqual(['wrong-hmac']);
  expect(association.sides[0].retransmissions).toBe(0);
});

test('an ABORT in the first handshake is a failure, and one after close_notify is not', () => {
  const frames = framesOf(OPENSSL);
  const abort = Buffer.from(frames[341]);
  const [association] = inspect(pcap([...frames.slice(317, 322), abort], 1)).associations;
  expect(association.outcome).toBe('failed');
  expect(withKeys.associations[6]).toMatchObject({ outcome: 'aborted', remarks: [] });
});

test('two sides that each send under their own label are both named', () => {
  const frames = framesOf(OPENSSL).slice(77, 103);
  const packets = frames.map((frame) => unwrap(frame).payload);
  const vectors = packets.slice(0, 2).map((packet) => {
    const parameters = parametersOf(chunksOf(packet)[0]);
    return Buffer.concat([0x8002, 0x8003, 0x8004].map((type) => parameters.get(type)!));
  });
  const [clientRandom, serverRandom] = [packets[4], packets[6]].map((packet) =>
    chunksOf(packet)[1].value.subarray(39, 71),
  );
  const master = Buffer.from(
    KEY_LOG.split(`${clientRandom.toString('hex')} `)[1].slice(0, 96),
    'hex',
  );
  // RFC 5246 §5, RFC 5705 §4 and RFC 4895 §6.2: the client's last packet is signed anew.
  const hmac = (...parts) => createHmac('sha384', master).update(Buffer.concat(parts)).digest();
  const seed = Buffer.concat([Buffer.from('EXPORTER_DTLS_OVER_SCTP'), clientRandom, serverRandom]);
  const secret = Buffer.concat([hmac(hmac(seed), seed), hmac(hmac(hmac(seed)), seed)]).subarray(
    0,
    64,
  );
  const last = packets.at(-1)!.fill(0, 20, 40);
  const key = Buffer.concat([secret, ...vectors.sort(Buffer.compare)]);
  last.set(createHmac('sha1', key).update(last.subarray(12)).digest(), 20);
  withCrc(last);

  const [association] = inspect(pcap(frames, 1), { keyLog: KEY_LOG }).associations;
  expect(association.keys[1].labels).toEqual({ server: 'trailing-nul', client: 'standard' });
  expect(codesOf(association.remarks)).toEqual(['exporter-label']);
});

test('the exported key is found even for a cipher suite that Sealane lacks', () => {
  const frames = framesOf(OPENSSL).slice(0, 47);
  const serverHello = unwrap(frames[6]).payload;
  serverHello.writeUInt16BE(0xc024, serverHello.indexOf(Buffer.of(0, 0xc0, 0x2c)) + 1);
  withCrc(serverHello);
  const [{ keys, remarks }] = inspect(pcap(frames, 1), { keyLog: KEY_LOG }).associations;
  expect(keys[1]).toMatchObject({ verified: 15, wrong: 0, unchecked: 0 });
  expect(codesOf(remarks)).toContain('unknown-suite');
});

test('a ClientHello in two fragments is put together (RFC 6347 §4.2.3)', () => {
  const record = chunksOf(unwrap(framesOf(OPENSSL)[4]).payload)[1].value.subarray(12);
  const body = record.subarray(25);
  const fragment = (start, end) => {
    const place = [0, ...u16(start), 0, ...u16(end - start)];
    const content = join(record.subarray(13, 19), place, body.subarray(start, end));
    return join(record.subarray(0, 11), u16(content.length), content);
  };
  const { client, opening } = conversation();
  const halves = [data(101, fragment(50, body.length)), data(100, fragment(0, 50))];
  const [{ connections }] = inspect(pcap([...opening(), client(...halves)])).associations;
  expect(KEY_LOG).toContain(connections[0].clientRandom);
});

test('a capture that begins after the INITs checks no HMAC, and says why', () => {
  const frames = framesOf(OPENSSL).slice(4, 77);
  const { associations } = inspect(pcap(frames, 1), { keyLog: KEY_LOG });
  expect(associations).toMatchObject([
    { hmacs: { unchecked: 42 }, outcome: 'closed', remarks: [{ code: 'no-init' }] },
  ]);
});

test('an address that ASCONF adds belongs to the same association', () => {
  const { associations, events } = inspect(fixture('asconf.pcap'));
  expect(associations).toHaveLength(1);
  expect(events).toContainEqual(expect.stringMatching(/^client: ASCONF: add 10\./));
  expect(events).toContain('server: ASCONF-ACK: done');
});

describe('a key log', () => {
  const verifiedWith = (keyLog) => inspect(fixture('asconf.pcap'), { keyLog });
  const line = fixture('asconf.keylog').toString();
  const utf16 = Buffer.from(`\ufeff${line}`, 'utf16le');

  test.for([
    ['a byte-order mark and CRLF', `\ufeff${line.trim()}\r\n`],
    ['UTF-16', utf16],
    ['big-endian UTF-16', Buffer.from(utf16).swap16()],
    ['capitals, tabs and no last newline', ` ${line.toUpperCase().replaceAll(' ', '\t').trim()}`],
    ['comments and labels of no use', `# log\n\nRSA ${'0'.repeat(16)} 00\n${line}`],
  ])('is read with %s', ([, keyLog]) => {
    const { summary, notices } = verifiedWith(keyLog);
    expect([summary.authVerified, notices]).toEqual([summary.authChunks, []]);
  });

  test('has a cut line named by its number, and not quoted', () => {
    const { notices } = verifiedWith(`${line}\n${line.slice(0, -9)}`);
    expect(notices).toMatchObject([
      { code: 'key-log-line', text: expect.stringMatching(/line 3/) },
    ]);
    expect(notices[0].text).not.toMatch(/[\da-f]{16}/i);
  });

  test('that is some other file is called empty', () => {
    expect(codesOf(verifiedWith(OPENSSL).notices)).toEqual(['empty-key-log']);
  });
});
