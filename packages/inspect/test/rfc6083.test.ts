// The fixtures were captured between OpenSSL on Linux's SCTP and itself, or usrsctp. Beside each is
// a trace of its packets, made by a program that shares no code with the inspector.
import { describe, expect, test } from 'vitest';
import { framesOf, pcap, unwrap, withCrc } from './support/captures.ts';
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
