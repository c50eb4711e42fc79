import { UsageError } from '../../failure.ts';
import { type Configuration, describeKeys, givenKeys, invalid } from './configuration.ts';

const MAX_PORT = 65_535;
const JWT_KEYS = ['secret', 'publicKey', 'publicKeyFile', 'jwks', 'jwksFile'].map(
  (word) => `auth.jwt.${word}`,
);

/** A key or a section, and the keys without one of which it would silently do nothing. */
const NEEDS: readonly (readonly [string, readonly string[]])[] = [
  ['auth.jwt', JWT_KEYS],
  ['https', ['https.certFile']],
  ['nats', ['nats.servers']],
  ['sctp.certFile', ['sctp.caFile', 'sctp.pins']],
  ['sctp.keyFile', ['sctp.certFile']],
  ['sctp.caFile', ['sctp.certFile']],
  ['sctp.pins', ['sctp.certFile']],
  ['sctp.crlFile', ['sctp.caFile']],
];

/** Refuses settings that do not go together. */
export function checkForServing(configuration: Configuration): void {
  for (const [subject, needed] of NEEDS) {
    const [given] = givenKeys(configuration, subject);
    if (given && !needed.some((key) => key in configuration.sources)) {
      throw invalid(configuration, given, `needs ${needed.join(' or ')}`);
    }
  }
  checkAuthentication(configuration);
  checkSctp(configuration);
  checkPorts(configuration);
  const { workers, nats } = configuration.values;
  if (workers > 1 && !nats.servers) {
    throw invalid(configuration, 'workers', 'workers share their rooms on NATS: give --nats URL');
  }
}

function checkAuthentication(configuration: Configuration): void {
  const keys = JWT_KEYS.filter((key) => key in configuration.sources);
  if (keys.length > 1) throw new UsageError(`${describeKeys(configuration, keys)}: give only one`);
  const { anonymous, certificates } = configuration.values.auth;
  if (configuration.demo || keys.length > 0 || certificates || anonymous) return;
  throw new UsageError(
    'there is no authentication: set SEALANE_JWT_SECRET to 32 bytes or more, give a public key, ' +
      'a JWKS or auth.certificates, or let everyone in with --allow-anonymous',
  );
}

function checkSctp(configuration: Configuration): void {
  const { sctp, bareMessages } = configuration.values;
  if (bareMessages && !sctp.enabled) {
    throw invalid(configuration, 'bareMessages', 'needs sctp.enabled');
  }
  if (sctp.transport === 'raw' && sctp.innerPort !== undefined) {
    throw invalid(configuration, 'sctp.innerPort', 'on raw IP, sctp.port is the SCTP port');
  }
  if (sctp.requireCrl && !sctp.crlFile) {
    throw invalid(configuration, 'sctp.requireCrl', 'needs sctp.crlFile');
  }
  const optIns = ['rfc6083LabelBug', 'rfc6083AllowPlaintext', 'rfc6083AllowAnonymous'] as const;
  const optIn = optIns.find((word) => sctp[word]);
  if (optIn && sctp.rfc6083 === 'never') {
    throw invalid(configuration, `sctp.${optIn}`, 'needs sctp.rfc6083 to be allow or only');
  }
}

function checkPorts(configuration: Configuration): void {
  const { workers, webrtc, sctp } = configuration.values;
  const firstPorts = {
    'webrtc.port': webrtc.port,
    'webrtc.announce': Math.max(0, ...(webrtc.announce ?? []).map(({ port = 0 }) => port)),
    'sctp.port': sctp.enabled ? sctp.port : 0,
  };
  for (const [key, first] of Object.entries(firstPorts)) {
    if (first + workers - 1 > MAX_PORT) {
      throw invalid(configuration, key, `${workers} workers take ${workers} ports: start lower`);
    }
  }
  const mayClash = sctp.enabled && sctp.transport === 'udp' && !(webrtc.host && sctp.host);
  if (mayClash && webrtc.port > 0 && sctp.port > 0 && Math.abs(webrtc.port - sctp.port) < workers) {
    const keys = describeKeys(configuration, ['webrtc.port', 'sctp.port']);
    throw new UsageError(
      `${keys}: these must differ by ${workers} or more, a port for each worker`,
    );
  }
}
