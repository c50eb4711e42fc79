// One huge message between two `sealane` processes, rekeyed as it goes.
//   npx tsx bench/large-message.ts [--size 5GiB] [--rekeys 50] [--dtls 1.3]
import { execFileSync, spawn } from 'node:child_process';
import { createCipheriv, createHash, type Hash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { parseSize } from '../apps/cli/src/arguments.ts';

const MIB = 1024 * 1024;
const MEMORY_LIMIT = 200 * MIB;
/** Data flows on under the old keys during each handshake, so ask for more rekeys than are due. */
const REKEY_MARGIN = 1.25;
const REPORT_MEMORY = `data:text/javascript,process.on('exit', () => console.error('peak', process.resourceUsage().maxRSS))`;

const { values } = parseArgs({
  options: {
    size: { type: 'string', default: '5GiB' },
    rekeys: { type: 'string', default: '50' },
    dtls: { type: 'string', default: '1.3' },
  },
});
const size = parseSize(values.size);
const wantedRekeys = Number(values.rekeys);

const root = fileURLToPath(new URL('..', import.meta.url));
const command = join(root, 'dist/sealane.js');
const folder = mkdtempSync(join(tmpdir(), 'sealane-bench-'));
process.on('exit', () => rmSync(folder, { recursive: true }));

function start(role: 'server' | 'client', flags: string) {
  const security = `--cert ${role}.pem --key ${role}.key --ca ca.pem --dtls ${values.dtls}`;
  const args = ['--import', REPORT_MEMORY, command, ...`${flags} ${security}`.split(' ')];
  const child = spawn(process.execPath, args, { cwd: folder });
  process.on('exit', () => child.kill());
  let log = '';
  child.stderr.on('data', (text) => {
    log += text;
  });
  const result = once(child, 'close').then(([code]) => {
    if (code !== 0) throw new Error(`the ${role} exited with ${code}:\n${log}`);
    return {
      rekeys: Number(/(\d+) rekeys?/.exec(log)?.[1]),
      peakMemory: Number(/peak (\d+)/.exec(log)?.[1]) * 1024,
    };
  });
  return { child, result };
}

/** A key stream, so that no two parts of the message are alike. */
function* generate(hash: Hash): Iterable<Uint8Array> {
  const cipher = createCipheriv('aes-128-ctr', randomBytes(16), randomBytes(16));
  const zeros = Buffer.alloc(MIB);
  for (let left = size; left > 0; left -= MIB) {
    const part = cipher.update(zeros.subarray(0, left));
    hash.update(part);
    yield part;
  }
}

execFileSync(process.execPath, [join(root, 'scripts/prepare.js')], { stdio: 'inherit' });
execFileSync(process.execPath, [command, 'cert', '--dir', folder]);

const [sentHash, receivedHash] = [createHash('sha256'), createHash('sha256')];
const listener = start('server', 'listen --host 127.0.0.1 --port 0 --once');
listener.child.stdout.on('data', (part) => receivedHash.update(part));
const port = /port (\d+)/.exec(String(await once(listener.child.stderr, 'data')))?.[1];

const began = performance.now();
const rekeyBytes = Math.ceil(size / (wantedRekeys * REKEY_MARGIN));
const sender = start(
  'client',
  `connect 127.0.0.1:${port} --one-message --rekey-bytes ${rekeyBytes} -v`,
);
// If the sender fails, its own error says more than the broken pipe.
pipeline(generate(sentHash), sender.child.stdin).catch(() => {});
const [sending, receiving] = await Promise.all([sender.result, listener.result]);
const seconds = (performance.now() - began) / 1000;

const [sent, received] = [sentHash.digest('hex'), receivedHash.digest('hex')];
console.log(`message    ${size} bytes, DTLS ${values.dtls}, in ${seconds.toFixed(1)} s (${(size / 1e6 / seconds).toFixed(1)} MB/s)
sent       sha256 ${sent}
received   sha256 ${received}
rekeys     ${sending.rekeys}
peak RSS   connect ${(sending.peakMemory / MIB).toFixed(0)} MiB, listen ${(receiving.peakMemory / MIB).toFixed(0)} MiB`);

const checks = {
  'the hashes differ': sent === received,
  [`fewer than ${wantedRekeys} rekeys`]: sending.rekeys >= wantedRekeys,
  'over 200 MiB of memory': Math.max(sending.peakMemory, receiving.peakMemory) < MEMORY_LIMIT,
};
for (const [failure, passed] of Object.entries(checks)) {
  if (passed) continue;
  console.error(`FAILED: ${failure}`);
  process.exitCode = 1;
}
