// What the tests' functions can use inside the page. `gateway` is set by the test.
import { connect } from '/client.js';

const opened = [];

const sleep = (time) => new Promise((resolve) => setTimeout(resolve, time));

/** Resolves to the first result that is truthy. */
async function until(check) {
  const deadline = Date.now() + 40_000;
  while (Date.now() < deadline) {
    const result = await check();
    if (result) return result;
    await sleep(10);
  }
  throw new Error(`never true: ${check}`);
}

/** `options` are those of `signToken`. */
async function fetchToken(sub, options = {}) {
  const response = await fetch('/token', {
    method: 'POST',
    body: JSON.stringify({ sub, ...options }),
  });
  return response.text();
}

/** A client in a room, with every event of both on record. */
function begin(name, { url = gateway, room: roomName = 'lobby', join, rights, ...options } = {}) {
  // A transport that a test asks for must not time out on a busy machine.
  const patience = options.transport && { fallbackAfter: 20_000 };
  const client = connect(url, { token: () => fetchToken(name, rights), ...patience, ...options });
  opened.push(client);
  const room = client.join(roomName, join);
  const seen = {};
  for (const [source, events] of [
    [client, ['state', 'fallback']],
    [room, ['message', 'gap', 'join', 'leave', 'file', 'warning']],
  ]) {
    for (const event of events) {
      seen[event] = [];
      source.on(event, (value) => seen[event].push(value));
    }
  }
  return {
    client,
    room,
    seen,
    data: () => seen.message.map(({ data }) => data),
    states: () => seen.state.map(({ state, error }) => `${state} ${error?.code ?? ''}`.trim()),
  };
}

async function enter(name, options) {
  const member = begin(name, options);
  await member.room.ready;
  return member;
}

/** The code with which a promise rejects, or the name of an exception that has none. */
function outcomeOf(promise) {
  return promise.then(
    () => 'ok',
    ({ code, name }) => (typeof code === 'string' ? code : name),
  );
}

function call(method, path, token, { headers, body } = {}) {
  const authorization = token && { authorization: `Bearer ${token}` };
  return fetch(new URL(path, gateway), { method, body, headers: { ...authorization, ...headers } });
}

/** A data channel without the SDK. `refusals` fills with the gateway's codes. */
async function openStock(label, token) {
  const peer = new RTCPeerConnection();
  opened.push(peer);
  const stock = { peer, channel: peer.createDataChannel(label), heard: [], refusals: [] };
  stock.channel.binaryType = 'arraybuffer';
  stock.channel.onmessage = ({ data }) => stock.heard.push(data);
  peer.ondatachannel = ({ channel }) => {
    channel.onmessage = ({ data }) => stock.refusals.push(JSON.parse(data).code);
  };
  await peer.setLocalDescription();
  const response = await call('POST', '/v1/peers', token, {
    headers: { 'content-type': 'application/sdp' },
    body: peer.localDescription.sdp,
  });
  if (!response.ok) throw await response.json();
  await peer.setRemoteDescription({ type: 'answer', sdp: await response.text() });
  await until(() => stock.channel.readyState !== 'connecting');
  return { ...stock, location: response.headers.get('location') };
}

function randomFile(size, name = 'noise.bin') {
  const bytes = new Uint8Array(size);
  for (let at = 0; at < size; at += 65_536) crypto.getRandomValues(bytes.subarray(at, at + 65_536));
  return new File([bytes], name, { type: 'application/x-noise' });
}

async function digestOf(blob) {
  return new Uint8Array(await crypto.subtle.digest('SHA-256', await blob.arrayBuffer())).join();
}

/** Spares the gateway's drain from waiting for peers that have vanished. */
function closeAll() {
  for (const each of opened) each.close();
}

Object.assign(globalThis, {
  begin,
  call,
  closeAll,
  digestOf,
  enter,
  openStock,
  outcomeOf,
  randomFile,
  fetchToken,
  until,
});
