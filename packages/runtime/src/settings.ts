import { SealaneError } from '@sealane/wire';
import type { CommonOptions } from './api/options.ts';
import type { Peer } from './api/peer.ts';
import { messageOf } from './errors.ts';

const MEBIBYTE = 1024 * 1024;

export const DEFAULT_CONNECT_TIMEOUT = 10_000;
export const DEFAULT_ACCEPT_TIMEOUT = 30_000;
export const DEFAULT_MAX_PEERS = 16_384;

/** The options of both stacks, with their defaults. A listener's peers share one. */
export class Settings {
  readonly maxMessageSize: number;
  readonly receiveWindow: number;
  readonly connectTimeout: number;
  /** What one peer's unread data may take beyond its receive window. */
  readonly reassemblyLimit: number;
  readonly dtls: { versions: CommonOptions['dtlsVersions']; keyLog: CommonOptions['keyLog'] };
  readonly #onWarning: CommonOptions['onWarning'];

  constructor(options: CommonOptions, defaultTimeout: number) {
    const { keyLog } = options;
    this.maxMessageSize = options.maxMessageSize ?? 16 * MEBIBYTE;
    this.receiveWindow = options.receiveWindow ?? MEBIBYTE;
    this.connectTimeout = options.connectTimeout ?? defaultTimeout;
    this.reassemblyLimit = 4 * Math.max(this.maxMessageSize, this.receiveWindow);
    this.dtls = {
      versions: options.dtlsVersions && [...options.dtlsVersions],
      keyLog: keyLog && ((line) => callApplication('keyLog', () => keyLog(line))),
    };
    this.#onWarning = options.onWarning;
  }

  /** Call it while handling the peer's event, so that a throw ends that peer. */
  warnOf(peer: Peer, error: SealaneError): void {
    callApplication('onWarning', () => this.#onWarning?.(error, peer));
  }

  /** For what concerns no live peer. Never throws. */
  warn(error: SealaneError): void {
    try {
      this.#onWarning?.(error);
    } catch (cause) {
      process.emitWarning(callbackError('onWarning', cause));
    }
  }
}

function callApplication(name: string, call: () => void): void {
  try {
    call();
  } catch (cause) {
    throw callbackError(name, cause);
  }
}

function callbackError(name: string, cause: unknown): SealaneError {
  const message = `the ${name} callback threw: ${messageOf(cause)}`;
  return new SealaneError('ERR_CALLBACK', message, { cause });
}
