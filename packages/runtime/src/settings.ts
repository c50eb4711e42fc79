import type { SctpOptions } from '@sealane/sctp';
import { type PacketTap, SealaneError } from '@sealane/wire';
import type { CapturedPacket, PeerEvent } from './api/network.ts';
import type { CommonOptions, ListenerOptions } from './api/options.ts';
import type { Peer } from './api/peer.ts';
import { messageOf } from './errors.ts';
import { SAFE_PATH_MTU } from './net/socket.ts';
import { type COMMON_RULES, LISTENER_RULES, TIMER_RULES } from './option-rules.ts';
import { MemoryBudget } from './peer/memory-budget.ts';
import { platform } from './platform.ts';
import { checkOptions, invalidArgument, withDefaults } from './validation.ts';

type SctpSettings = Pick<
  SctpOptions,
  'receiveWindow' | 'windowGrowth' | 'scheduler' | 'congestionControl' | 'timers' | 'crc32c'
>;

/** The options of both stacks, with their defaults. A listener's peers share one. */
export class Settings {
  readonly maxMessageSize: number;
  readonly maxChannels: number;
  readonly maxPeers: number;
  /** The first, before any growth. */
  readonly receiveWindow: number;
  readonly sctp: SctpSettings;
  readonly connectTimeout: number;
  /** What one peer's unread data may take beyond its receive window. It does not grow with it. */
  readonly reassemblyLimit: number;
  readonly reassemblyBudget: MemoryBudget;
  readonly dtls: { versions: CommonOptions['dtlsVersions']; keyLog: CommonOptions['keyLog'] };
  /** Undefined where a probe could pass in fragments, and so would prove nothing. */
  readonly maxPathMtu: number | undefined;
  readonly #onEvent: CommonOptions['onEvent'];
  readonly #onPacket: CommonOptions['onPacket'];
  readonly #onWarning: CommonOptions['onWarning'];

  constructor(options: CommonOptions & ListenerOptions, rules: typeof COMMON_RULES) {
    const all = withDefaults(options, { ...LISTENER_RULES, ...rules });
    const { keyLog, maxMessageSize, maxReceiveWindow } = all;
    const { timers = {} } = options;
    const receiveWindow = options.receiveWindow ?? Math.min(all.receiveWindow, maxReceiveWindow);
    checkOptions(timers, TIMER_RULES);
    this.maxMessageSize = maxMessageSize;
    this.maxChannels = all.maxChannels;
    this.maxPeers = all.maxPeers;
    this.receiveWindow = receiveWindow;
    if (receiveWindow > (options.maxReceiveWindow ?? Infinity)) {
      throw invalidArgument('receiveWindow', 'at most maxReceiveWindow', receiveWindow);
    }
    const isFixed = options.receiveWindow !== undefined && options.maxReceiveWindow === undefined;
    const budget = { available: all.receiveWindowBudget };
    this.sctp = {
      receiveWindow,
      windowGrowth: isFixed ? undefined : { limit: maxReceiveWindow, budget },
      scheduler: all.scheduler,
      congestionControl: all.congestionControl,
      timers: options.timers && { ...timers },
      crc32c: platform.crc32c,
    };
    this.connectTimeout = all.connectTimeout;
    this.reassemblyLimit = 4 * Math.max(maxMessageSize, receiveWindow);
    const largestUnit = Math.max(maxMessageSize, receiveWindow, maxReceiveWindow);
    this.reassemblyBudget = new MemoryBudget(
      options.reassemblyBudget ?? Math.max(all.reassemblyBudget, 8 * largestUnit),
    );
    this.dtls = {
      versions: options.dtlsVersions && [...options.dtlsVersions],
      keyLog: keyLog && ((line) => callApplication('keyLog', () => keyLog(line))),
    };
    this.#onWarning = options.onWarning;
    this.#onEvent = options.onEvent;
    this.#onPacket = options.onPacket;
    const mayProbe = platform.sockets.forbidsFragments && all.maxPathMtu > SAFE_PATH_MTU;
    this.maxPathMtu = mayProbe ? all.maxPathMtu : undefined;
  }

  /** Undefined unless the application asked for packets. */
  tap(layer: CapturedPacket['layer'], localPort: number): PacketTap | undefined {
    const onPacket = this.#onPacket;
    if (!onPacket) return undefined;
    return (direction, sctp, { localHost, remoteHost, remotePort }) => {
      const local = { host: localHost, port: localPort };
      const remote = { host: remoteHost, port: remotePort };
      try {
        onPacket({ direction, layer, local, remote, sctp });
      } catch (cause) {
        this.warn(callbackError('onPacket', cause));
      }
    };
  }

  /** Call it while handling the peer's event, so that a throw ends that peer. */
  report(peer: Peer, event: PeerEvent): void {
    callApplication('onEvent', () => this.#onEvent?.(event, peer));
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
