import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { oneLine, root, run } from './support.ts';

test.each(['serve', 'token', 'chat', 'listen', 'connect', 'tunnel', 'cert', 'verify'])(
  '%s has --help',
  async (name) => {
    const { code, stdout } = await run([name, '--help']);
    expect(code).toBe(0);
    expect(stdout).toContain(`Usage: sealane ${name}`);
  },
);

test("--version is the package's", async () => {
  const { version } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  expect(await run(['--version'])).toEqual({ code: 0, stdout: `${version}\n`, stderr: '' });
});

test.each([
  ['serv', 'Did you mean serve'],
  ['serve --port http', '--port.*0 to 65535'],
  ['serve --demo --host 127.0.0.1', '--demo.*--host'],
  ['chat', 'room'],
  ['listen', '--port'],
  ['listen --port 0 --rekey-bytes lots', '100MB'],
  ['listen --port 0 --dtls 1.0', '1.2, 1.3'],
  ['connect localhost', 'HOST:PORT'],
  ['connect localhost:1', '--cert and --key'],
  ['connect localhost:1 --cert a --key b', '--ca or --pin'],
  ['connect localhost:1 --cert /dev/null --ca b', 'give --key'],
  ['connect localhost:1 --cert a --ca b --require-crl', 'give --crl'],
  ['verify a.pem', '--ca'],
  ['verify a.pem --ca b --at 01/02/2030', '2030-06-01'],
  ['verify a.pem --ca b --at 2030-02-30', '2030-06-01'],
  ['listen -accept 0 -sctp --sctp-port 1', '--sctp-port is for --transport udp'],
  ['listen -accept 0 -sctp_label_bug', 'need --rfc6083 allow'],
  ['tunnel --listen 0 --connect localhost:1', 'give --listen and --plain-connect'],
])('"sealane %s" exits with 2 and one line', async (line, words) => {
  const { code, stderr } = await run(line.split(' '));
  expect(stderr).toMatch(oneLine(words));
  expect(code).toBe(2);
});
