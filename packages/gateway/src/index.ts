export { sealane } from './plugin.ts';
export type { ChannelContext, ChannelHandler, Gateway, GatewayOptions } from './types.ts';
