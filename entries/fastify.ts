export {
  type AuthOptions,
  type ChannelContext,
  type ChannelHandler,
  type Credentials,
  type Gateway,
  type GatewayOptions,
  type Grant,
  type NatsOptions,
  sealane,
  sealane as default,
  signToken,
  type TokenOptions,
} from '@sealane/gateway';
