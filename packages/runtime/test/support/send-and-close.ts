// Scenario 9. It awaits no send, handles no rejection, and never calls process.exit.

import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import {
  type Channel,
  connect,
  createCertificateAuthority,
  issueCertificate,
  listen,
  listenWebRtc,
  type Peer,
} from '../../src/index.ts';

const host = '127.0.0.1';
const authority = await createCertificateAuthority();
const security = { ...(await issueCertificate(authority, { names: [host] })), ca: authority.cert };

const listener = await listen({ host, port: 0, ...security });
const webRtc = await listenWebRtc({ host });
let onAnswer = (_peer: Peer) => {};
const http = createServer(async (request, response) => {
  const { sdp, peer } = webRtc.answer(await text(request));
  onAnswer(peer);
  response.writeHead(201, { connection: 'close' }).end(sdp);
}).listen(0, host);
await once(http, 'listening');
const url = `http://${host}:${(http.address() as AddressInfo).port}`;

async function* slowly() {
  yield new Uint8Array(100_000);
  yield new Uint8Array(100_000);
}

const endings = [
  (channel: Channel) => channel.close(),
  (channel: Channel) => channel.peer.close(),
  (channel: Channel) => channel.peer.abort(),
];

let cases = 0;
function sendAndClose(channel: Channel, end: (channel: Channel) => unknown) {
  const send = () => {
    for (const data of ['text', '', new Uint8Array(300_000), slowly()]) channel.send(data);
  };
  send();
  end(channel);
  send();
  cases++;
}

const states = [
  async () => {},
  async (channel: Channel) => {
    while (channel.state !== 'open') await new Promise(setImmediate);
  },
  async (channel: Channel) => void channel.close(),
  async (channel: Channel) => channel.close(),
  async (channel: Channel) => channel.peer.close(),
];

for (const open of [
  () => connect({ host, port: listener.port, ...security }),
  () => connect(url),
]) {
  for (const reach of states) {
    for (const end of endings) {
      const peer = await open();
      const channel = peer.openChannel('test');
      await reach(channel);
      sendAndClose(channel, end);
      await peer.close();
    }
  }
}

// Only an answering peer can be used while it is still connecting.
for (const end of endings.slice(1)) {
  onAnswer = (peer) => sendAndClose(peer.openChannel('test'), end);
  const peer = await connect(url, { connectTimeout: 1000 }).catch(() => undefined);
  await peer?.closed;
}

http.close();
await Promise.all([listener.close(), webRtc.close()]);
console.log(`${cases} cases`);
