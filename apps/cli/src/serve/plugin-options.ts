import type { GatewayOptions } from '@sealane/gateway';
import { formatAnnouncement } from '@sealane/runtime/support';
import type { Capture } from '../capture.ts';
import { UsageError } from '../failure.ts';
import { readFileOf, readSctpSecurity } from './certificates.ts';
import { type Configuration, describeKey, givenKeys } from './configuration/configuration.ts';
import { readText } from './configuration/text.ts';

type JwtOptions = NonNullable<GatewayOptions['auth']['jwt']>;

/** Reads the files that the configuration names. */
export function pluginOptions(configuration: Configuration, capture?: Capture): GatewayOptions {
  const { host, http, auth, webrtc, metrics, origins, bareMessages, limits } = configuration.values;
  const onPacket = capture?.onPacket;
  const announce = webrtc.announce?.map(formatAnnouncement);
  const sctp = sctpOptions(configuration);
  return {
    auth: { ...auth, jwt: jwtOptions(configuration) },
    webrtc: { ...webrtc, host: webrtc.host ?? host, announce, onPacket },
    sctp: sctp && { ...sctp, onPacket },
    nats: natsOptions(configuration),
    metrics: metrics.enabled && (metrics.token === undefined || { token: metrics.token }),
    prefix: http.prefix,
    origins,
    bareMessages,
    limits,
  };
}

function jwtOptions(configuration: Configuration): JwtOptions | undefined {
  const { publicKeyFile, jwksFile, ...jwt } = configuration.values.auth.jwt;
  if (publicKeyFile) {
    const what = `${describeKey(configuration, 'auth.jwt.publicKeyFile')} at ${publicKeyFile}`;
    return { ...jwt, publicKey: readText(what, publicKeyFile) };
  }
  if (jwksFile) return { ...jwt, jwks: readKeySet(configuration, jwksFile) };
  return (jwt.secret ?? jwt.publicKey ?? jwt.jwks) ? jwt : undefined;
}

/** The plugin checks its shape. */
function readKeySet(configuration: Configuration, path: string): JwtOptions['jwks'] {
  const what = `${describeKey(configuration, 'auth.jwt.jwksFile')} at ${path}`;
  const text = readText(what, path);
  try {
    return { keys: JSON.parse(text).keys };
  } catch {
    throw new UsageError(`${what} is not a JSON key set`);
  }
}

function sctpOptions(configuration: Configuration): GatewayOptions['sctp'] {
  const { enabled, host, innerPort, certFile, keyFile, caFile, crlFile, ...sameInPlugin } =
    configuration.values.sctp;
  if (!enabled) return undefined;
  return {
    ...sameInPlugin,
    ...readSctpSecurity(configuration),
    // To the listener, even a list of one asks for multihoming.
    host: host?.length === 1 ? host[0] : (host ?? configuration.values.host),
    sctpPort: innerPort,
  };
}

function natsOptions(configuration: Configuration): GatewayOptions['nats'] {
  const { servers, credentialsFile, tls, ...sameInPlugin } = configuration.values.nats;
  if (!servers) return undefined;
  const read = (word: string, path: string | undefined): Buffer | undefined =>
    path === undefined ? undefined : readFileOf(configuration, `nats.${word}`, path);
  const contents = {
    ca: read('tls.caFile', tls.caFile),
    cert: read('tls.certFile', tls.certFile),
    key: read('tls.keyFile', tls.keyFile),
  };
  return {
    ...sameInPlugin,
    servers,
    credentials: read('credentialsFile', credentialsFile),
    tls: givenKeys(configuration, 'nats.tls').length > 0 ? contents : undefined,
  };
}
