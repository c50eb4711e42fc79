import { once } from 'node:events';
import sctp from 'sctp';
import { expect, it } from 'vitest';
import { pattern, SCTP_PORT, sameBytes } from '../../packages/sctp/test/support/pair.ts';
import { bindUdp } from '../support/sockets.ts';
import { UdpDriver } from './udp-driver.ts';

const HOST = '127.0.0.1';

it.for(['client', 'server'])(
  'node-sctp as %s echoes messages on two streams, and shuts down with us',
  async (role, context) => {
    const driver = await UdpDriver.open(context, HOST, {});
    const udp = await bindUdp(0, context);
    const socket = sctp.connect({
      passive: role === 'server',
      localPort: SCTP_PORT,
      port: SCTP_PORT,
      MIS: 2,
      OS: 2,
      udpTransport: udp,
      udpPeer: { address: HOST, port: driver.port },
    });
    socket.resume();
    socket.on('stream', (stream, id) =>
      stream.on('data', (message) => socket.createStream(id).write(message)),
    );
    const ended = once(socket, 'end');
    if (role === 'server') driver.connect(udp.address().port);
    await driver.until(() => driver.side?.connected);

    const { side } = driver;
    // It takes no message that is larger than its window of 16 KiB.
    for (const [index, length] of [1, 100, 1200, 1201, 5000, 15_000].entries()) {
      const message = pattern(length, index);
      side.send(message, { streamId: index % 2 });
      await driver.until(() => side.messages.length > index);
      const { streamId, bytes } = side.messages[index];
      expect([streamId, sameBytes(bytes, message)]).toEqual([index % 2, true]);
    }
    // It stalls at a SHUTDOWN that comes before the SACK of its last message.
    await expect.poll(() => socket.association.flightsize, { timeout: 20_000 }).toBe(0);
    side.association.shutdown(driver.now);
    await driver.until(() => side.closed);
    await ended;
    expect(side.closed.error).toBeUndefined();
    expect(side.stats.discards).toMatchObject({ malformed: 0, checksum: 0 });
  },
);
