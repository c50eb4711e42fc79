import { WebSocket } from 'ws';
import { load } from '../../build.js';
import { HOST } from '../signalling.js';
import { ChannelSocket } from './channel-socket.js';

const { connect } = load('sealane/client');

/** A loaded machine must not pass for a network that blocks UDP. */
const FALLBACK_AFTER = 60_000;

const TRANSPORTS = {
  async webrtc() {
    const { RTCPeerConnection } = await import('node-datachannel/polyfill');
    const rtcConfiguration = { iceServers: [], bindAddress: HOST };
    return { transport: 'webrtc', RTCPeerConnection, rtcConfiguration };
  },
  websocket: (ca, opened) => ({
    transport: 'websocket',
    WebSocket: class extends WebSocket {
      constructor(url, protocols) {
        super(url, protocols, { ca });
        opened(this);
      }
    },
  }),
  'own-webrtc': (_ca, opened) => ({
    transport: 'websocket',
    WebSocket: class extends ChannelSocket {
      constructor(url, protocols) {
        super(url, protocols);
        opened(this);
      }
    },
  }),
};

export async function connectMember(url, { transport, ca, ...options }) {
  let socket;
  const client = connect(url, {
    ...(await TRANSPORTS[transport](ca, (opened) => (socket = opened))),
    ...options,
    fallbackAfter: FALLBACK_AFTER,
  });
  await client.ready;
  let room;

  return {
    join(name, onText) {
      room = client.join(name);
      room.on('message', ({ data }) => onText(data));
      return room.ready;
    },
    send: (text) => room.send(text),
    leave: () => room.leave(),
    sees: (count) => client.state === 'connected' && room.members.length === count,
    membership: () => room.self?.id,
    cut: () => socket.terminate(),
  };
}
