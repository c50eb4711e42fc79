import { SealaneError } from '@sealane/wire';

const DEFAULT_MAX_CHANNELS = 16_384;

/**
 * RFC 8832 §7 lets one label and one protocol be 65535 bytes each, so the bound is on their sum:
 * the OPENs of all the channels that the peer has open, or is opening.
 */
const MAX_OPEN_BYTES = 2 * 1024 * 1024;

/** Why a channel of the peer's was closed for want of room. */
export class ChannelOverflow extends SealaneError {
  /** Empty if there was no room even to read it. */
  readonly label: string;

  constructor(label: string, reason: string) {
    super('ERR_TOO_MANY_CHANNELS', `no room for the channel: ${reason}`);
    this.label = label;
  }
}

/** How much the channels of one transport may make us remember. */
export class Allowance {
  readonly maxChannels: number;
  #channels = 0;
  #exemptChannels = 0;
  #openBytes = 0;

  constructor(maxChannels = DEFAULT_MAX_CHANNELS) {
    this.maxChannels = maxChannels;
  }

  get hasRoomForChannel(): boolean {
    return this.#channels - this.#exemptChannels < this.maxChannels;
  }

  get channels(): number {
    return this.#channels;
  }

  get openBytes(): number {
    return this.#openBytes;
  }

  addChannel(isExempt: boolean): void {
    this.#channels++;
    if (isExempt) this.#exemptChannels++;
  }

  removeChannel(isExempt: boolean): void {
    this.#channels--;
    if (isExempt) this.#exemptChannels--;
  }

  reserveOpenBytes(count: number): boolean {
    if (this.#openBytes + count > MAX_OPEN_BYTES) return false;
    this.#openBytes += count;
    return true;
  }

  refundOpenBytes(count: number): void {
    this.#openBytes -= count;
  }
}
