// What a worker process runs: a file in worker/stacks/, its options, and its environment.

export const SEALANE = { name: 'sealane', stack: 'sealane-webrtc' };
export const NO_OFFLOAD = {
  ...SEALANE,
  name: 'sealane without offload',
  env: { SEALANE_OFFLOAD: '0' },
};
export const FALLBACK = { ...SEALANE, name: 'sealane without addon', env: { SEALANE_NATIVE: '0' } };
export const GATEWAY = { name: 'sealane gateway', stack: 'sealane-gateway' };
export const ROOM_MEMBER = { name: 'sealane in rooms', stack: 'sealane-rooms' };
export const DTLS_SCTP = { name: 'sealane DTLS over SCTP', stack: 'sealane-dtls-sctp' };
export const REKEYING = {
  ...DTLS_SCTP,
  name: 'sealane DTLS over SCTP rekeying',
  options: { rekeyInterval: 1000 },
};

export const NODE_DATACHANNEL = { name: 'node-datachannel', stack: 'node-datachannel' };
export const WERIFT = { name: 'werift', stack: 'werift' };

// A room has one contender as its server and another as its members.

const sdk = (name, transport, isOverTls) => ({
  name: `sealane ${name}`,
  server: GATEWAY,
  member: { stack: 'sealane-sdk', options: { transport } },
  isOverTls,
});

export const SDK_ON_WEBRTC = sdk('on WebRTC', 'webrtc', false);
export const SDK_ON_OWN_WEBRTC = sdk('on its own WebRTC', 'own-webrtc', false);
export const SDK_ON_WEBSOCKET = sdk('on a WebSocket', 'websocket', true);
export const SOCKET_IO = {
  name: 'Socket.IO',
  server: { stack: 'socket-io' },
  member: { stack: 'socket-io' },
  isOverTls: true,
};

export function withChecksums(contender) {
  return { ...contender, name: `${contender.name} with CRC32c`, options: { zeroChecksum: false } };
}
