import type { GatewayOptions } from '@sealane/gateway';
import { HISTORY_RULES, LIMIT_RULES, LISTENER_LIMITS } from '@sealane/gateway/limits';
import { boundsOf, LISTEN_RULES, WEBRTC_LISTEN_RULES } from '@sealane/runtime/declarations';
import { DEFAULT_STATE_DIR } from '../../state.ts';
import { settingsOf } from './declared.ts';
import type { Kind } from './values.ts';

/** The port that RFC 6951 registers for SCTP inside UDP. */
export const DEFAULT_SCTP_PORT = 9899;

export interface Setting {
  readonly kind: Kind;
  readonly list?: true;
  readonly range?: readonly [least: number, most: number];
  readonly choices?: readonly string[];
  /** As a person would write it. Without one, the plugin's own default holds. */
  readonly default?: string;
  /** Where they are not the ones that follow from the key. */
  readonly flag?: string;
  readonly variable?: string;
  /** Only the settings that have this are in `--help`. */
  readonly help?: string;
  /** The demo lets in anyone who reaches it, and has its own keys and certificates. */
  readonly notInDemo?: true;
}

export interface Section {
  readonly [name: string]: Setting | Section;
}

/** Has the compiler find an option of the plugin that has no setting. */
type Covering<Options, Elsewhere extends string = never> = Section &
  Record<Exclude<keyof NonNullable<Options>, Elsewhere | Hook>, unknown>;
type Hook = 'keyLog' | 'verify' | 'authenticate' | `on${Capitalize<string>}`;

const OWN_FILE = { kind: 'path', notInDemo: true } as const;

/** Every key of the file. The variables and the flags are made from it: see names.ts. */
export const SETTINGS = {
  host: {
    kind: 'text',
    notInDemo: true,
    help: 'listen here (default: HTTP on 127.0.0.1, UDP on every address)',
  },
  workers: {
    kind: 'integer',
    range: [1, 256],
    default: '1',
    help: 'how many processes; more than one needs --nats',
  },
  workerTimeout: { kind: 'time', range: [2000, 2 ** 31 - 1], default: '20s' },
  stateDir: {
    kind: 'path',
    default: DEFAULT_STATE_DIR,
    help: 'keep development certificates here',
  },
  origins: {
    kind: 'text',
    list: true,
    flag: '--origin',
    notInDemo: true,
    help: 'an origin whose pages may connect',
  },
  pcap: { kind: 'path', help: 'write the SCTP packets here, for Wireshark or "sealane inspect"' },
  bareMessages: { kind: 'bareMessageRules' },
  log: {
    level: {
      kind: 'choice',
      choices: ['silent', 'error', 'warn', 'info', 'debug'],
      help: 'silent, error, warn, info or debug (default: info)',
    },
  },
  metrics: {
    enabled: { kind: 'boolean', flag: '--metrics', default: 'true' },
    token: { kind: 'secret' },
  },
  shutdown: {
    linger: { kind: 'time', range: [0, 86_400_000], default: '0' },
    timeout: { kind: 'time', range: [1, 86_400_000], default: '8s' },
  },
  http: {
    host: { kind: 'text', notInDemo: true },
    port: {
      kind: 'integer',
      range: [0, 65_535],
      flag: '-p, --port',
      default: '8080',
      help: 'TCP port for HTTP',
    },
    prefix: { kind: 'urlPath', notInDemo: true },
    trustedProxies: { kind: 'network', list: true, notInDemo: true },
  },
  https: {
    certFile: { ...OWN_FILE, help: 'serve HTTPS with this certificate chain' },
    keyFile: { ...OWN_FILE, help: 'its private key' },
    passphrase: { kind: 'passphrase' },
  },
  auth: {
    anonymous: {
      kind: 'rights',
      flag: '--allow-anonymous',
      help: 'let anyone use every room, without a token',
    },
    certificates: { kind: 'certificateRules', notInDemo: true },
    jwt: {
      secret: {
        kind: 'signingSecret',
        notInDemo: true,
        help: 'the secret of tokens, or set SEALANE_JWT_SECRET',
      },
      publicKey: { kind: 'text', notInDemo: true },
      publicKeyFile: { ...OWN_FILE, help: 'verify tokens with this key' },
      jwks: { kind: 'text', notInDemo: true, help: 'verify tokens with the keys at this URL' },
      jwksFile: OWN_FILE,
      issuer: { kind: 'text', list: true, notInDemo: true },
      audience: { kind: 'text', list: true, notInDemo: true },
    } as const satisfies Covering<GatewayOptions['auth']['jwt']>,
  } as const satisfies Covering<GatewayOptions['auth']>,
  webrtc: settingsOf(
    WEBRTC_LISTEN_RULES,
    {
      host: { kind: 'text' },
      port: { default: '0', help: 'UDP port for browsers' },
      announce: {
        kind: 'announcement',
        list: true,
        flag: '--announce',
        help: 'an IP address for browsers to use, with or without a port',
      },
    },
    LISTENER_LIMITS,
  ) satisfies Covering<GatewayOptions['webrtc']>,
  sctp: settingsOf(
    LISTEN_RULES,
    {
      enabled: { kind: 'boolean', flag: '--sctp', default: 'true', notInDemo: true },
      host: { kind: 'text', list: true, notInDemo: true },
      port: { default: `${DEFAULT_SCTP_PORT}`, help: 'UDP port for DTLS over SCTP' },
      transport: {
        flag: '--transport',
        default: LISTEN_RULES.transport.default,
        notInDemo: true,
        help: 'udp, or raw for SCTP on IP itself',
      },
      innerPort: { kind: 'integer', range: LISTEN_RULES.sctpPort.range, notInDemo: true },
      certFile: { ...OWN_FILE, flag: '--cert', help: 'our certificate for DTLS over SCTP' },
      keyFile: { ...OWN_FILE, flag: '--key', help: 'its private key' },
      passphrase: { kind: 'passphrase', flag: '--passphrase', variable: 'SEALANE_PASSPHRASE' },
      caFile: { ...OWN_FILE, list: true, flag: '--ca', help: 'an authority that we trust' },
      crlFile: { ...OWN_FILE, list: true, flag: '--crl', help: 'a list of revoked certificates' },
      requireCrl: {
        flag: '--require-crl',
        notInDemo: true,
        help: 'refuse a certificate that no --crl covers',
      },
      pins: {
        kind: 'text',
        list: true,
        flag: '--pin',
        notInDemo: true,
        help: "a peer's certificate fingerprint",
      },
      rfc6083: {
        flag: '--rfc6083',
        default: LISTEN_RULES.rfc6083.default,
        help: "never, allow or only: speak OpenSSL's older protocol",
      },
      rfc6083LabelBug: { flag: '--rfc6083-label-bug' },
      rfc6083AllowPlaintext: { flag: '--rfc6083-allow-plaintext' },
      rfc6083AllowAnonymous: { flag: '--rfc6083-allow-anonymous', notInDemo: true },
    },
    [...LISTENER_LIMITS, 'channels', 'sctpPort', 'allowHalfOpen'],
  ) satisfies Covering<
    GatewayOptions['sctp'],
    'cert' | 'key' | 'ca' | 'crl' | 'sctpPort' | 'allowHalfOpen'
  >,
  nats: {
    servers: {
      kind: 'natsUrl',
      list: true,
      flag: '--nats',
      help: 'share rooms with the other gateways on this NATS',
    },
    namespace: { kind: 'text' },
    replicas: { kind: 'integer', range: [1, 5] },
    credentialsFile: { kind: 'path', help: 'a .creds file for it' },
    token: { kind: 'secret' },
    user: { kind: 'text' },
    password: { kind: 'secret' },
    tls: { caFile: { kind: 'path' }, certFile: { kind: 'path' }, keyFile: { kind: 'path' } },
  } as const satisfies Covering<GatewayOptions['nats'], 'credentials'>,
  limits: settingsOf(LIMIT_RULES, {
    maxPeers: { help: `of every kind together (default: ${LIMIT_RULES.maxPeers.default})` },
    // These three ranges are published. The plugin refuses 1 or 2 channels itself, with the reason.
    maxChannels: { range: [1, boundsOf(LIMIT_RULES.maxChannels)[1]] },
    maxPeersPerIdentity: { range: LIMIT_RULES.maxPeers.range },
    maxPeersPerAddress: { range: LIMIT_RULES.maxPeers.range },
    history: settingsOf(HISTORY_RULES, {}),
  }),
} as const satisfies Covering<GatewayOptions, 'rooms' | 'prefix'>;
