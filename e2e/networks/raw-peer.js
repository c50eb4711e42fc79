// An application on raw IP, for raw.test.ts: `listen` echoes, and `connect` checks the echo. Each
// prints what it saw as a line of JSON.
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect, listen } from 'sealane';

const [role, folder, given] = process.argv.slice(2);
const read = (name) => readFileSync(join(folder, name));
const print = (value) => console.log(JSON.stringify(value));
const name = role === 'listen' ? 'server' : 'client';
const security = { cert: read(`${name}.pem`), key: read(`${name}.key`), ca: read('ca.pem') };
const { untilPacketSize = 0, ...options } = { transport: 'raw', ...security, ...JSON.parse(given) };

async function echo(peer) {
  for await (const { data, stream } of peer.messages()) await peer.send(data, { stream });
}

async function serve() {
  const listener = await listen(options);
  print({ port: listener.port });
  for await (const peer of listener) {
    print({ remote: peer.remote });
    void echo(peer);
  }
}

async function ask() {
  let tapped;
  const onPacket = ({ layer, local }) => {
    tapped = { layer, local };
  };
  const peer = await connect({ servername: 'localhost', onPacket, ...options });
  const packetSize = () => peer.stats().paths[0].maxPacketSize;
  let isIntact = true;
  do {
    const sent = randomBytes(50_000);
    await peer.send(sent, { stream: 3 });
    isIntact &&= sent.equals((await peer.messages().next()).value.data);
  } while (packetSize() < untilPacketSize);
  const seen = { remote: peer.remote, tapped, isIntact, packetSize: packetSize() };
  print({ ...seen, ...(await peer.close()) });
}

await (role === 'listen' ? serve() : ask()).catch(({ code, message }) => print({ code, message }));
