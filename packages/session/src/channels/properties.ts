import { checkInteger, invalidArgument } from '@sealane/wire';

/** The key of an option that only our own packages can give. */
export const EXEMPT = Symbol('exempt');

export interface ChannelOptions {
  readonly label: string;
  readonly protocol?: string | undefined;
  /** Default true. */
  readonly ordered?: boolean | undefined;
  /** Give a message up after this many retransmissions. Excludes `maxPacketLifeTime`. */
  readonly maxRetransmits?: number | undefined;
  /** Give a message up after this many milliseconds. */
  readonly maxPacketLifeTime?: number | undefined;
  /** RFC 8831 §6.4: 128 is below normal, 256 normal (the default), 512 high, 1024 extra high. */
  readonly priority?: number | undefined;
  /** The stream of a channel that both applications create for themselves. No DCEP is sent. */
  readonly negotiatedId?: number | undefined;
  /** Takes no place under `maxChannels`. Only for a channel that is not pre-negotiated. */
  readonly [EXEMPT]?: boolean | undefined;
}

/** What both ends of a channel agree on (RFC 8832 §4). */
export interface ChannelProperties {
  readonly label: string;
  readonly protocol: string;
  readonly ordered: boolean;
  readonly maxRetransmits: number | undefined;
  readonly maxPacketLifeTime: number | undefined;
  readonly priority: number;
}

const NORMAL_PRIORITY = 256;
const MAX_UINT16 = 0xffff;
const MAX_UINT32 = 0xffff_ffff;

/** Fills in the defaults, and throws for anything that an OPEN could not carry. */
export function resolveProperties(options: ChannelOptions): ChannelProperties {
  const { label, protocol = '', ordered = true, priority = NORMAL_PRIORITY } = options;
  const { maxRetransmits, maxPacketLifeTime } = options;
  checkText('label', label);
  checkText('protocol', protocol);
  checkInteger('priority', priority, 0, MAX_UINT16);
  if (maxRetransmits !== undefined) checkInteger('maxRetransmits', maxRetransmits, 0, MAX_UINT32);
  if (maxPacketLifeTime !== undefined)
    checkInteger('maxPacketLifeTime', maxPacketLifeTime, 0, MAX_UINT32);
  if (typeof ordered !== 'boolean') throw invalidArgument('ordered must be true or false');
  if (maxRetransmits !== undefined && maxPacketLifeTime !== undefined) {
    throw invalidArgument('a channel takes maxRetransmits or maxPacketLifeTime, not both');
  }
  return { label, protocol, ordered, maxRetransmits, maxPacketLifeTime, priority };
}

/** RFC 8831 §6.4. Peers that have no priorities announce 0, which is taken as normal. */
export function streamPriority({ priority }: ChannelProperties): number {
  return priority || NORMAL_PRIORITY;
}

function checkText(name: string, value: string): void {
  if (typeof value !== 'string') throw invalidArgument(`a channel's ${name} must be a string`);
  if (new TextEncoder().encode(value).length > MAX_UINT16) {
    throw invalidArgument(`a channel's ${name} can be at most ${MAX_UINT16} bytes of UTF-8`);
  }
}
