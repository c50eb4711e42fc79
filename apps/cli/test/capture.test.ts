import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createSelfSignedCertificate } from '@sealane/pki';
import { connect } from '@sealane/runtime';
import { expect, test } from 'vitest';
import { temporaryFolder } from '../../../e2e/support/folders.ts';
import { conversation, data } from '../../../packages/inspect/test/support/captures.ts';
import { codesOf, inspect } from '../../../packages/inspect/test/support/inspect.ts';
import { abortAfterTest, startWebRtc } from '../../../packages/runtime/test/support/pairs.ts';
import { openCapture } from '../src/capture.ts';
import { type AssociationOptions, withAssociationOptions } from '../src/pipe/flags.ts';

const PACKET = {
  direction: 'out',
  layer: 'udp',
  local: { host: '127.0.0.1', port: 1 },
  remote: { host: '127.0.0.1', port: 2 },
  sctp: conversation()
    .client(data(1, Buffer.alloc(60_000)))
    .subarray(20),
} as const;

function startCapture(path?: string) {
  const folder = temporaryFolder();
  const file = path ?? join(folder, 'capture');
  const warnings: string[] = [];
  return { capture: openCapture(file, (text) => warnings.push(text)), file, warnings };
}

test('WebRTC peers are captured decrypted with one warning, and their zero checksums are allowed', async () => {
  const { capture, file, warnings } = startCapture();
  const { url, peers } = await startWebRtc({ onPacket: capture.onPacket });
  // With SNAP there is no INIT, and both have the same addresses and SCTP ports.
  const clients = await Promise.all([connect(url), connect(url)]);
  abortAfterTest(...clients);
  await Promise.all(
    clients.map(async (client, index) => {
      await client.openChannel(`room ${index}`).send('a secret');
      await client.flush();
    }),
  );
  await capture.close();

  expect(warnings).toEqual([expect.stringContaining('decrypted')]);
  expect(readFileSync(file).includes('a secret')).toBe(true);
  const { associations, packets, summary, events } = inspect(readFileSync(file));
  expect(packets.flatMap(({ chunks }) => chunks)).not.toContain('INIT');
  expect(associations).toMatchObject(
    peers.map(() => ({ mode: 'webrtc', checksums: { zeroUnjudged: 0 } })),
  );
  expect(associations[0].checksums.zeroAllowed).toBeGreaterThan(0);
  expect(summary.badChecksums).toBe(0);
  expect(events).toContainEqual(expect.stringContaining('opens channel "room 1"'));
});

test('packets that outrun the disk are left out, and counted for the person and in the file', async () => {
  const { capture, file, warnings } = startCapture();
  for (let count = 0; count < 400; count++) capture.onPacket(PACKET);
  await capture.close();

  expect(statSync(file).size).toBeLessThan(17 * 1024 * 1024);
  const { summary, notices, fault } = inspect(readFileSync(file));
  const dropped = 400 - summary.sctpPackets;
  expect(warnings).toEqual([
    expect.stringContaining('too slowly'),
    expect.stringContaining(`${dropped} packets`),
  ]);
  expect([fault, ...codesOf(notices)]).toEqual([undefined, 'capture-drops']);
  expect(notices[0].text).toContain(`${dropped} packets`);
});

test.skipIf(!existsSync('/dev/full'))(
  'a full disk is told once, and stops nothing else',
  async () => {
    const { capture, warnings } = startCapture('/dev/full');
    capture.onPacket(PACKET);
    await capture.close();
    capture.onPacket(PACKET);
    expect(warnings).toEqual([expect.stringContaining('no space left')]);
  },
);

test('a file that cannot be made is refused at once', () => {
  expect(() => startCapture('/no/such/folder/capture')).toThrow(
    /cannot write --pcap .*no such file/,
  );
});

test.skipIf(!existsSync('/proc/self/fd'))(
  'the key log is closed, however the work ends',
  async () => {
    const folder = temporaryFolder();
    const [cert, keylog] = [join(folder, 'both.pem'), join(folder, 'keys')];
    writeFileSync(cert, Object.values(await createSelfSignedCertificate()).join(''));
    let keyLog: AssociationOptions['keyLog'];
    const run = (pcap?: string) =>
      withAssociationOptions(
        { cert, ca: [cert], keylog, pcap },
        () => {},
        async (options) => {
          ({ keyLog } = options);
          keyLog!('in time');
        },
      );
    await run();
    await expect(run(join(folder, 'no', 'capture'))).rejects.toThrow('cannot write --pcap');
    keyLog!('too late');

    expect(readFileSync(keylog, 'utf8')).toBe('in time\n');
    const open = readdirSync('/proc/self/fd').map((fd) =>
      statSync(`/proc/self/fd/${fd}`, { throwIfNoEntry: false }),
    );
    const { dev, ino } = statSync(keylog);
    expect(open.filter((file) => file?.dev === dev && file.ino === ino)).toEqual([]);
  },
);
