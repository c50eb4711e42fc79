// What a user of the installed package might write. It is type-checked strictly, and then run.
import Fastify from 'fastify';
import { type Channel, connect, SealaneError } from 'sealane';
import { crc32c } from 'sealane/checksum';
import { DtlsConnection, type DtlsOptions } from 'sealane/dtls';
import sealane from 'sealane/fastify';
import { Association, nodeCrypto } from 'sealane/sctp';

const app = Fastify();
await app.register(sealane, { auth: { anonymous: true }, webrtc: { host: '127.0.0.1' } });
app.channel('game/:id', async (channel, { params }) => {
  // @ts-expect-error The pattern has no such parameter.
  params.name;
  await channel.send(params.id.toUpperCase());
});
const peer = await connect(await app.listen({ host: '127.0.0.1', port: 0 }));
const channel: Channel = peer.openChannel('game/chess');
const reply = await channel.receive();
await peer.close();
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
    firstChunkType: packet[12],
    sharedErrorClass,
    checksum: crc32c(new TextEncoder().encode('123456789')),
    dtls: typeof DtlsConnection.prototype.pollTransmit,
  }),
);
