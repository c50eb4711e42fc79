export { ChannelOverflow } from './allowance.ts';
export type { ChannelEvent, DataChannel } from './data-channel.ts';
export { isChannelOpen, readOpen } from './dcep.ts';
export { ChannelMultiplexer, type MultiplexerOptions } from './multiplexer.ts';
export { isChannelPpid, type MessageKind, PPID_DCEP } from './ppid.ts';
export { type ChannelOptions, EXEMPT } from './properties.ts';
