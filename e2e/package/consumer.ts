// What a user of the installed package might write. It is type-checked strictly, and then run.
import Fastify from 'fastify';
import { type Channel, connect, SealaneError } from 'sealane';
import { crc32c } from 'sealane/checksum';
import { connect as connectClient, type Message } from 'sealane/client';
import { DtlsConnection, type DtlsOptions } from 'sealane/dtls';
import sealane, { signToken } from 'sealane/fastify';
import { Association, nodeCrypto } from 'sealane/sctp';
import { WebSocket } from 'ws';

const secret = 'a secret for tests, of 32 bytes!';
const app = Fastify();
await app.register(sealane, {
  auth: { anonymous: true, jwt: { secret } },
  webrtc: { host: '127.0.0.1' },
});
app.channel('game/:id', async (channel, { params }) => {
  // @ts-expect-error The pattern has no such parameter.
  params.name;
  await channel.send(params.id.toUpperCase());
});
const url = await app.listen({ host: '127.0.0.1', port: 0 });
const peer = await connect(url);
const channel: Channel = peer.openChannel('game/chess');
const reply = await channel.receive();
await peer.close();

const token = () => signToken({ secret, sub: 'ada', publish: ['*'], subscribe: ['*'] });
const client = connectClient(url, { token, WebSocket });
const room = client.join<{ score: number }>('lobby');
const heard = new Promise<Message<{ score: number }>>((resolve) => room.on('message', resolve));
await room.send({ score: 7 });
const message = await heard;
// @ts-expect-error The room's JSON has no such field.
({ name: 'ada' }) satisfies Parameters<typeof room.send>[0];
client.close();
await app.close();

const association = new Association(
  { crypto: nodeCrypto, lowerLayer: 'udp', localPort: 5000, maxPacketSize: 1200 },
  { port: 5000 },
);
association.connect(0);
const packet = new Uint8Array(1200);
association.pollTransmit(packet, 0);

let sharedErrorClass = false;
try {
  association.send({ streamId: -1, ppid: 0 }, new Uint8Array(1), 0);
} catch (error) {
  sharedErrorClass = error instanceof SealaneError;
}

// @ts-expect-error Neither side of DTLS is called that.
'both' satisfies DtlsOptions['role'];

console.log(
  JSON.stringify({
    reply,
    heard: message.kind === 'json' && [message.sender.name, message.data.score],
    firstChunkType: packet[12],
    sharedErrorClass,
    checksum: crc32c(new TextEncoder().encode('123456789')),
    dtls: typeof DtlsConnection.prototype.pollTransmit,
  }),
);
