// A path between a WebRTC client and server. It passes on the offer, and puts itself in the answer.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { HOST, postOffer, serveOffers } from '../signalling.js';
import { Wire } from '../wire.js';

const SOCKET_BUFFER = 4 * 1024 * 1024;

export function listen({ server, path }) {
  return serveOffers(async (offer) => {
    const answer = await postOffer(server, offer.replace(/^a=candidate:.*\r\n/gm, ''));
    const serverPort = Number(answer.match(/ (\d+) typ host/)[1]);
    const relayPort = await relayTo(serverPort, path);
    return answer.replaceAll(
      new RegExp(` ${serverPort} (?=typ host|UDP/DTLS)`, 'g'),
      ` ${relayPort} `,
    );
  });
}

async function relayTo(serverPort, path) {
  const [inside, outside] = await Promise.all([bind(), bind()]);
  let clientPort;
  const up = new Wire(path, 'up', (packet) => outside.send(packet, serverPort, HOST));
  const down = new Wire(path, 'down', (packet) => inside.send(packet, clientPort, HOST));
  inside.on('message', (packet, from) => {
    clientPort = from.port;
    up.accept(packet, performance.now());
  });
  outside.on('message', (packet) => down.accept(packet, performance.now()));
  setInterval(() => {
    up.deliver(performance.now());
    down.deliver(performance.now());
  }, 1);
  return inside.address().port;
}

async function bind() {
  const socket = createSocket({
    type: 'udp4',
    recvBufferSize: SOCKET_BUFFER,
    sendBufferSize: SOCKET_BUFFER,
    lookup: (address, _options, callback) => callback(null, address, 4),
  });
  const listening = once(socket, 'listening');
  socket.bind(0, HOST);
  await listening;
  return socket;
}
