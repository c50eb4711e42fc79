import { Connection, RTCPeerConnection } from 'werift';
import { HOST, postOffer, serveOffers } from '../signalling.js';

/** It is fastest with about this much queued, and slows down with more. */
const LOW_WATER = 16 * 1024;

// Otherwise it falls back to a public STUN server, even with no iceServers.
if (!Connection.prototype.applyStunTurnServersFromOptions) {
  throw new Error('this werift may reach for a public STUN server: install the pinned version');
}
Connection.prototype.applyStunTurnServersFromOptions = () => {};

function linkOf(connection, channel) {
  channel.bufferedAmountLowThreshold = LOW_WATER;
  return {
    send(bytes) {
      channel.send(bytes);
      return channel.bufferedAmount > LOW_WATER ? channel.bufferedAmountLow.asPromise() : undefined;
    },
    onMessage: (handler) => channel.onMessage.subscribe(handler),
    isOpen: () => channel.readyState === 'open',
    close: () => connection.close(),
  };
}

export function listen(_options, onLink) {
  return serveOffers(async (sdp) => {
    const connection = createConnection();
    connection.onDataChannel.subscribe((channel) => onLink(linkOf(connection, channel)));
    await connection.setRemoteDescription({ type: 'offer', sdp });
    await connection.setLocalDescription(await connection.createAnswer());
    return connection.localDescription.sdp;
  });
}

export async function connect(url) {
  const connection = createConnection();
  const channel = connection.createDataChannel('bench');
  const opened = channel.stateChanged.watch((state) => state === 'open');
  await connection.setLocalDescription(await connection.createOffer());
  const sdp = await postOffer(url, connection.localDescription.sdp);
  await connection.setRemoteDescription({ type: 'answer', sdp });
  await opened;
  return [linkOf(connection, channel)];
}

function createConnection() {
  return new RTCPeerConnection({
    iceServers: [],
    iceUseIpv4: false,
    iceUseIpv6: false,
    iceAdditionalHostAddresses: [HOST],
  });
}
