export type { ChannelEvent, ChannelState, DataChannel } from './data-channel.ts';
export { isChannelOpen } from './dcep.ts';
export { ChannelMultiplexer, type MultiplexerOptions } from './multiplexer.ts';
export { isChannelPpid, type MessageKind } from './ppid.ts';
export type { ChannelOptions } from './properties.ts';
