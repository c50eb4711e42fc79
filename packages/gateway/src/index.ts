export { signToken, type TokenOptions } from './access/sign-token.ts';
export type { NatsOptions } from './bus/bus.ts';
export type { AuthOptions, Credentials, GatewayOptions, Grant } from './options.ts';
export { sealane } from './plugin.ts';
export type { ChannelContext, ChannelHandler, Gateway } from './types.ts';
