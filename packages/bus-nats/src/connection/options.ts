import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { checkServerIdentity, createSecureContext, type PeerCertificate } from 'node:tls';
import { credsAuthenticator, type NodeConnectionOptions } from '@nats-io/transport-node';
import { readPem, SealaneError } from '@sealane/wire';
import type { NatsOptions } from '../declarations.ts';

export interface Settings {
  readonly namespace: string;
  readonly replicas: number | undefined;
  /** Hosts and ports, without secrets, so they may be shown. */
  readonly servers: string[];
  readonly security: NodeConnectionOptions;
}

/** No error repeats a value, because any of them might be a misplaced secret. */
export function checkOptions(options: NatsOptions): Settings {
  const { namespace = 'sealane', replicas } = options;
  if (!/^[A-Za-z0-9][\w-]{0,31}$/.test(namespace)) {
    throw invalid(
      'namespace',
      'must be 1 to 32 letters, digits, "-" or "_", a letter or digit first',
    );
  }
  if (replicas !== undefined && !(Number.isInteger(replicas) && replicas >= 1 && replicas <= 5)) {
    throw invalid('replicas', 'must be a whole number from 1 to 5');
  }
  const urls = [options.servers].flat().map(parseServer);
  if (urls.length === 0) throw invalid('servers', 'must name a server');
  const security = { ...authentication(options, urls), ...encryption(options, urls) };
  return { namespace, replicas, servers: urls.map((url) => url.host), security };
}

function parseServer(text: string): URL {
  const full = String(text).includes('://') ? text : `nats://${text}`;
  const url = text && URL.canParse(full) ? new URL(full) : undefined;
  const bare = url?.hostname && url.pathname.length <= 1 && !url.search && !url.hash;
  if (!url || !bare || url.host.includes(',') || !['nats:', 'tls:'].includes(url.protocol)) {
    throw invalid('servers', 'must be URLs such as nats://host:4222 or tls://host:4222');
  }
  return url;
}

function authentication(options: NatsOptions, urls: URL[]): NodeConnectionOptions {
  const { credentials, token, user, password } = options;
  const inUrl = urls.find((url) => url.username);
  if ([credentials, token, user, inUrl].filter((way) => way !== undefined).length > 1) {
    throw invalid('credentials', 'are given twice: choose a creds file, a token, or a user');
  }
  if ((user === undefined) !== (password === undefined)) {
    throw invalid('user', 'and nats.password go together');
  }
  if (credentials !== undefined) return fromCredsFile(credentials);
  if (!inUrl) return { token, user, pass: password };
  try {
    const [name, pass] = [inUrl.username, inUrl.password].map(decodeURIComponent);
    return pass ? { user: name, pass } : { token: name };
  } catch {
    throw invalid('servers', 'must have "%" in a user or password written as "%25"');
  }
}

function fromCredsFile(contents: string | Uint8Array): NodeConnectionOptions {
  try {
    const authenticator = credsAuthenticator(Buffer.from(readPem(contents)));
    authenticator('trial');
    return { authenticator };
  } catch {
    throw invalid('credentials', 'must be the contents of a .creds file, with a JWT and a seed');
  }
}

function encryption({ tls }: NatsOptions, urls: URL[]): NodeConnectionOptions {
  if (!tls && !urls.some((url) => url.protocol === 'tls:')) return {};
  const [ca, cert, key] = [tls?.ca, tls?.cert, tls?.key].map((pem) =>
    pem === undefined ? undefined : readPem(pem),
  );
  if (!cert !== !key) throw invalid('tls.cert', 'and nats.tls.key go together');
  // The client would report bad PEM as a timeout.
  try {
    if (ca !== undefined) new X509Certificate(ca);
  } catch {
    throw invalid('tls.ca', 'must be certificates in PEM');
  }
  try {
    createSecureContext({ cert, key });
  } catch {
    throw invalid('tls.key', 'must be the unencrypted key of nats.tls.cert, both in PEM');
  }
  const hosts = urls.map((url) => url.hostname.replace(/^\[(.*)\]$/, '$1'));
  const settings = { ca, cert, key, checkServerIdentity: identityCheck(hosts) };
  return { tls: settings };
}

/** Given an IP address, the client names no host, and Node would check for "localhost". */
function identityCheck(hosts: string[]): typeof checkServerIdentity {
  const addresses = hosts.filter((host) => isIP(host));
  return (name: string, certificate: PeerCertificate) => {
    const unnamed = name === 'localhost' && addresses.length > 0;
    const expected = unnamed ? hosts.filter((host) => isIP(host) || host === name) : [name];
    const faults = expected.map((host) => checkServerIdentity(host, certificate));
    return faults.includes(undefined) ? undefined : faults[0];
  };
}

function invalid(key: string, rule: string): SealaneError {
  return new SealaneError('ERR_INVALID_OPTION', `nats.${key} ${rule}`);
}
