export {
  type AuthorityOptions,
  type CertificateIdentity,
  type CertificateOptions,
  createCertificateAuthority,
  issueCertificate,
  type PemCredentials,
} from '@sealane/pki';
export { SealaneError } from '@sealane/wire';
export type { Backend } from './api/backend.ts';
export type {
  Channel,
  ChannelMessageStream,
  ChannelOptions,
  ChannelStats,
  Sendable,
  SendOptions,
} from './api/channel.ts';
export type { Listener, WebRtcListener } from './api/listener.ts';
export type { CapturedPacket, PathState, PathStats, PeerEvent, Timers } from './api/network.ts';
export type {
  ConnectOptions,
  GatewayConnectOptions,
  ListenOptions,
  SecurityOptions,
  WebRtcListenOptions,
} from './api/options.ts';
export type {
  CloseResult,
  Message,
  MessageSendOptions,
  MessageStream,
  Peer,
  PeerIdentity,
  PeerSecurity,
  PeerStats,
} from './api/peer.ts';
export { backend } from './backend/index.ts';
export { connect } from './connect.ts';
export { listen } from './dtls-sctp/listen.ts';
export { listenWebRtc } from './webrtc/listen.ts';
