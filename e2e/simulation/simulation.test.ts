import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';

/** Each has failed: for a fault of the stack's, or of the model's. */
const ONCE_FAILED = [
  160, 246, 323, 347, 357, 526, 546, 552, 641, 969, 1488, 2327, 2448, 3573, 4937, 5918, 72, 260,
  1195, 1588, 9346, 9396,
];

/** What a few dozen seeds must get round to, or they prove less than they seem to. */
const KINDS = `stack: webrtc with DTLS 1.3|stack: webrtc with DTLS 1.2|stack: rfc6083|
stack: dtls-sctp with DTLS 1.3 and bare|stack: dtls-sctp with DTLS 1.2 and channels|
stack: dtls-sctp with DATA|stack: dtls-sctp multihomed|action: open|action: close|
action: pause reading|action: rekey|action: renegotiate|action: cut a path|action: shut down|
send: huge|send: empty|send: unordered, lifetime|send: ordered, maxRetransmissions|
send: copied|send: streamed|send: cancelled|event: message whole|event: message in parts|
event: rekeyed|event: message-abandoned|checked: at rest|
checked: a packet that needs no turn|fault: loss|fault: burst|
fault: reordering|fault: duplication|fault: corruption|fault: delay|fault: blackout|
fault: small MTU|fault: outage`.split(/\|\s*/);

function simulate(...flags: string[]) {
  const main = fileURLToPath(new URL('./main.js', import.meta.url));
  return new Promise<string>((resolve) => {
    execFile(process.execPath, [main, ...flags], { maxBuffer: 2 ** 26 }, (_, stdout, stderr) =>
      resolve(stdout + stderr),
    );
  });
}

test('forty seeds, and each that ever failed, agree with the model', {
  timeout: 300_000,
}, async () => {
  const output = await simulate('--seeds', '40', '--list', ONCE_FAILED.join());
  expect(output).toContain(`${40 + ONCE_FAILED.length} seeds, 0 failed`);
  expect(KINDS.filter((kind) => !output.includes(`  ${kind}`))).toEqual([]);
});

test('a seed replays byte for byte, alone or after others', { timeout: 300_000 }, async () => {
  const trace = await simulate('--seed', '6');
  expect(trace).toMatch(/sends \d+ on .*event: message.*\npassed\n$/s);
  expect((await simulate('--seed', '6')) === trace).toBe(true);
  const [, digest] = /\npackets: (\w{40})\n/.exec(trace)!;
  expect(await simulate('--seeds', '6')).toContain(`packets of the last seed: ${digest}`);
});
