import { randomBytes } from 'node:crypto';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { conversation, pcap, tlv } from '../../packages/inspect/test/support/captures.ts';
import {
  codesOf,
  fixture,
  fixturePath,
  inspect,
} from '../../packages/inspect/test/support/inspect.ts';
import { makeCertificates, oneLine, run, sealane } from '../cli/support.ts';
import { tsharkRows } from './tshark.ts';

const KEY_LOG = ['--keylog', fixturePath('openssl.keylog')];

const jsonOf = (stdout: string) =>
  stdout
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));

async function startCapturingPair(connectFlags: string[]) {
  const { folder, server, client } = await makeCertificates();
  const file = (name: string) => join(folder, name);
  const capture = (name: string) => [
    '--pcap',
    file(`${name}.pcap`),
    '--keylog',
    file(`${name}.keys`),
  ];
  writeFileSync(file('server.pcap'), 'left from before', { mode: 0o644 });
  const listener = sealane([
    'listen',
    '--host',
    '127.0.0.1',
    '--port',
    '0',
    ...server,
    ...capture('server'),
  ]);
  const [, port] = await listener.waitFor('stderr', /UDP port (\d+)/);
  const sender = sealane([
    'connect',
    `127.0.0.1:${port}`,
    ...client,
    ...capture('client'),
    ...connectFlags,
  ]);
  return { listener, sender, file };
}

test.for(['1.3', '1.2'])(
  'every HMAC of a DTLS %s transfer with rekeys verifies',
  async (version, context) => {
    const { listener, sender, file } = await startCapturingPair([
      '--dtls',
      version,
      '--rekey-bytes',
      '200kB',
    ]);
    // Rekeys are not waited for, so data goes on until the key log shows a third under way.
    const handshakes = () =>
      readFileSync(file('server.keys'), 'utf8').match(/^(EXPORTER_SECRET|CLIENT_RANDOM)/gm)
        ?.length ?? 0;
    while (handshakes() < 4) {
      const wanted = listener.bytes().length + 100_000;
      sender.child.stdin.write(randomBytes(100_000));
      await expect
        .poll(() => listener.bytes().length, { timeout: 30_000, interval: 10 })
        .toBe(wanted);
    }
    sender.child.stdin.end();
    expect((await sender.exited).code).toBe(0);
    listener.child.kill('SIGINT');
    await listener.exited;

    // Either side's log serves for either capture.
    const { code, stdout } = await run([
      'inspect',
      file('server.pcap'),
      '--keylog',
      file('client.keys'),
      '--json',
    ]);
    const findings = jsonOf(stdout);
    const rows = tsharkRows(context, file('server.pcap'), [
      'ip.checksum.status',
      'sctp.checksum.status',
      'sctp.shared_key_id',
    ]);
    const authChunks = rows.filter(([, , key]) => key !== '').length;
    expect(rows.filter(([ip, sctp]) => ip + sctp !== '11')).toEqual([]);
    expect([code, findings.at(-1)]).toEqual([
      0,
      {
        summary: {
          sctpPackets: rows.length,
          badChecksums: 0,
          authChunks,
          authVerified: authChunks,
        },
      },
    ]);
    const [association] = findings.flatMap((finding) => finding.association ?? []);
    expect(association).toMatchObject({ mode: 'dtls-sctp', carrier: 'udp', outcome: 'closed' });
    expect(association.rekeys).toBeGreaterThanOrEqual(2);
    expect(statSync(file('server.pcap')).mode & 0o777).toBe(0o600);

    const keys = readFileSync(file('server.keys'), 'utf8');
    const read = (keyLog) => inspect(readFileSync(file('client.pcap')), { keyLog });
    const { summary } = read(keys);
    expect(summary.authVerified).toBe(summary.authChunks);
    expect(read(keys.replace(/\w{8}$/gm, '00000000')).text).toContain('The key log is wrong');
    expect(codesOf(read(fixture('openssl.keylog')).associations[0].remarks)).toContain(
      'secret-missing',
    );
  },
);

test('a capture is whole after Ctrl-C in mid-conversation', async () => {
  const { listener, sender, file } = await startCapturingPair([]);
  sender.child.stdin.write('hello');
  await listener.waitFor('stdout', /hello/);
  sender.child.kill('SIGINT');
  expect((await sender.exited).code).toBe(130);
  const { fault, associations } = inspect(readFileSync(file('client.pcap')));
  expect(fault).toBeUndefined();
  expect(associations[0].outcome).toMatch(/closed|aborted/);
});

describe('sealane inspect', () => {
  test('says that the association on port 5003 failed on the exporter label', async () => {
    const { code, stdout, stderr } = await run([
      'inspect',
      fixturePath('openssl.pcap'),
      ...KEY_LOG,
    ]);
    expect([code, stderr]).toEqual([0, '']);
    expect(stdout).toMatch(/:5003: FAILED \(exporter label\)\n +Cause +The two sides disagree/);
  });

  test('gives what a cut file holds, with one summary at the end, and names the cause', async () => {
    const cut = fixture('openssl.pcap').subarray(0, 50_000);
    const { code, stdout, stderr } = await run(['inspect', '-', '--json', ...KEY_LOG], cut);
    expect([code, stderr]).toEqual([1, expect.stringMatching(oneLine('cut short'))]);
    const findings = jsonOf(stdout);
    expect(findings.filter(({ summary }) => summary)).toEqual([findings.at(-1)]);
    expect(findings.at(-1).summary.sctpPackets).toBeGreaterThan(100);
  });

  test.for([
    [fixturePath('openssl.keylog'), 'not a pcap or pcapng capture: it looks like a key log'],
    [fixturePath('absent.pcap'), 'cannot read .*no such file'],
  ])('fails in one line on %s', async ([path, words]) => {
    expect(await run(['inspect', path])).toEqual({
      code: 1,
      stdout: '',
      stderr: expect.stringMatching(oneLine(words)),
    });
  });

  test('gives its verdicts when Ctrl-C ends a live capture', async () => {
    const { child, exited, waitFor } = sealane(['inspect', '-', '--json']);
    child.stdin.write(fixture('asconf.pcap'));
    await waitFor('stdout', /"frame":32/);
    child.kill('SIGINT');
    const { code, stdout } = await exited;
    expect([code, jsonOf(stdout).at(-1).summary.sctpPackets]).toEqual([130, 32]);
  });

  test.for([[[]], [['--json']]])(
    "lets none of a peer's control characters through: %j",
    async ([flags]) => {
      const { client, opening } = conversation();
      const text = Buffer.from('a\x1b[2J\x9b\u202e\nz');
      const open = Buffer.concat([Buffer.of(3, 0, 0, 0, 0, 0, 0, 0, 0, text.length, 0, 0), text]);
      const dcep = tlv(3, [0, 0, 0, 100, 0, 0, 0, 0, 0, 0, 0, 50], open);
      const file = pcap([...opening(), client(dcep), client(tlv(0x0600, tlv(12, text)))]);
      const { stdout } = await run(['inspect', '-', ...flags], file);
      expect(stdout).toMatch(/opens channel.*\[2J.*z/);
      expect(stdout).toMatch(/ABORT: a.*z/);
      expect(stdout).toMatch(/^[ -~\n]*$/);
    },
  );
});
