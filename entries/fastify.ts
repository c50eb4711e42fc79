export {
  type ChannelContext,
  type ChannelHandler,
  type Gateway,
  type GatewayOptions,
  sealane,
  sealane as default,
} from '@sealane/gateway';
