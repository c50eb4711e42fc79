import { invalidArgument, SealaneError } from './errors.ts';
import type { SocketClass } from './transport/socket-link.ts';
import type { PeerClass } from './transport/webrtc-link.ts';
import type { ClientOptions } from './types.ts';

const DEFAULTS = { fallbackAfter: 3000, pingInterval: 2000, maxBufferedAmount: 16 * 1024 * 1024 };

export interface Settings
  extends Pick<ClientOptions, 'token' | 'transport' | 'rtcConfiguration'>,
    Readonly<typeof DEFAULTS> {
  readonly base: URL;
  /** One of the two may be missing, and then fails like a transport that is blocked. */
  readonly RTCPeerConnection: PeerClass;
  readonly WebSocket: SocketClass;
}

const platform = globalThis as ClientOptions & { location?: { href: string } };

export function readSettings(url: string | URL, options: ClientOptions): Settings {
  const { transport } = options;
  const { RTCPeerConnection = platform.RTCPeerConnection, WebSocket = platform.WebSocket } =
    options;
  const classes = { webrtc: RTCPeerConnection, websocket: WebSocket };
  if (transport !== undefined && !Object.hasOwn(classes, transport)) {
    throw invalidArgument("transport must be 'webrtc' or 'websocket'");
  }
  if (!(transport ? classes[transport] : (RTCPeerConnection ?? WebSocket))) {
    throw new SealaneError('ERR_NOT_SUPPORTED', 'pass RTCPeerConnection or WebSocket as an option');
  }

  const numbers = { ...DEFAULTS };
  for (const name of Object.keys(DEFAULTS) as (keyof typeof DEFAULTS)[]) {
    numbers[name] = options[name] ?? DEFAULTS[name];
    if (!(Number.isFinite(numbers[name]) && numbers[name] > 0)) {
      throw invalidArgument(`${name} must be a positive number`);
    }
  }
  return { ...options, ...numbers, base: baseOf(url), RTCPeerConnection, WebSocket } as Settings;
}

function baseOf(url: string | URL): URL {
  let cause: unknown;
  try {
    const base = new URL(url, platform.location?.href);
    if (!base.pathname.endsWith('/')) base.pathname += '/';
    if (/^https?:$/.test(base.protocol)) return base;
  } catch (error) {
    cause = error;
  }
  throw invalidArgument("the gateway's URL must be http: or https:", cause);
}
