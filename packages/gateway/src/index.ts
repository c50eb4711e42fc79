export type { NatsOptions } from '@sealane/bus-nats/declarations';
export { NATS_ERRORS } from '@sealane/bus-nats/declarations';
export { signToken, type TokenOptions } from './access/sign-token.ts';
export type {
  AuthOptions,
  BareMessageRule,
  CertificateRule,
  Credentials,
  GatewayOptions,
  Grant,
  JwtOptions,
} from './options.ts';
export { sealane } from './plugin.ts';
export type {
  ChannelContext,
  ChannelHandler,
  ChannelRouteOptions,
  Gateway,
  Identity,
  PatternParams,
  Rights,
} from './types.ts';
