import type { MessageStream, Peer, PeerEvent } from '@sealane/runtime';
import { formatAddress } from '@sealane/runtime/support';
import { hasCode } from '../failure.ts';
import type { Display } from './display.ts';

const PROGRESS_INTERVAL = 250;

/** What passes between this process and one peer: writes it out, counts it and reports on it. */
export class Transfer {
  readonly #peer: Peer;
  readonly #display: Display;
  readonly #reports: boolean;
  readonly #timer: NodeJS.Timeout | undefined;
  readonly #start = performance.now();
  #sent = 0;
  #received = 0;

  constructor(peer: Peer, display: Display, options: { verbose?: boolean; progress: boolean }) {
    this.#peer = peer;
    this.#display = display;
    this.#reports = options.verbose ?? process.stderr.isTTY;
    if (this.#reports) display.note(`connected to ${describePeer(peer)}`);
    if (options.progress && process.stderr.isTTY) {
      this.#timer = setInterval(() => display.showProgress(this.#summary()), PROGRESS_INTERVAL);
    }
  }

  async *countSent(parts: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
    for await (const part of parts) {
      this.#sent += part.length;
      yield part;
    }
  }

  /** Gives each part on once it is written out. */
  async *tee(message: MessageStream): AsyncIterable<Uint8Array> {
    for await (const part of message) {
      this.#received += part.length;
      await this.#display.write(part);
      yield part;
    }
  }

  async write(message: MessageStream): Promise<void> {
    for await (const _written of this.tee(message));
  }

  /** Handles the peer's messages one after another. Resolves when all of them are written out. */
  async receive(handle: (message: MessageStream) => Promise<void>): Promise<void> {
    for await (const message of this.#peer.messageStreams()) {
      if (!message.encrypted) this.#notePlaintext();
      try {
        await handle(message);
      } catch (error) {
        if (!hasCode(error, 'ERR_MESSAGE_ABANDONED')) throw error;
        this.#display.note(`${nameOf(this.#peer)} gave up a message; a part of it was written`);
      }
    }
    await this.#display.output.flush();
  }

  finish(): void {
    clearInterval(this.#timer);
    if (this.#reports) this.#display.note(`closed: ${this.#summary()}`);
  }

  #notePlaintext(): void {
    this.#display.note(`a message in the name of ${nameOf(this.#peer)} came unprotected`);
  }

  #summary(): string {
    const seconds = (performance.now() - this.#start) / 1000;
    const { rekeys } = this.#peer.stats();
    return [
      `sent ${formatSize(this.#sent)}`,
      `received ${formatSize(this.#received)}`,
      `${formatSize(Math.max(this.#sent, this.#received) / seconds)}/s`,
      `${rekeys} ${rekeys === 1 ? 'rekey' : 'rekeys'}`,
    ].join(', ');
  }
}

export function nameOf({ identity, remote }: Peer): string {
  return remote ? `${identity.name} at ${formatAddress(remote.host, remote.port)}` : identity.name;
}

export function describePeer(peer: Peer): string {
  const { version, cipherSuite, group } = peer.security ?? {};
  const limit = Number.isFinite(peer.maxMessageSize)
    ? `up to ${peer.maxMessageSize} bytes`
    : 'of any size';
  return `${nameOf(peer)}: DTLS ${version}, ${cipherSuite}, ${group}, mode ${peer.mode}, messages ${limit}`;
}

export function noteEvent(display: Display, event: PeerEvent, { identity }: Peer): void {
  if (event.type !== 'path' || event.state === 'unconfirmed') return;
  display.note(`the path to ${identity.name} at ${event.remoteHost} is ${event.state}`);
}

function formatSize(bytes: number): string {
  const units = ['B', 'kB', 'MB', 'GB', 'TB'];
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), units.length - 1);
  return `${(bytes / 1000 ** power).toFixed(power === 0 ? 0 : 1)} ${units[power]}`;
}
