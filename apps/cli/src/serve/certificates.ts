import { createPrivateKey, X509Certificate } from 'node:crypto';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import type { SecurityOptions } from '@sealane/runtime';
import { messageOf } from '@sealane/runtime/support';
import { UsageError } from '../failure.ts';
import { readNamedFile } from '../files.ts';
import { holdsKey, withPemInAscii } from '../security.ts';
import { prepareState, readState } from '../state.ts';
import {
  type Configuration,
  describeKey,
  describeKeys,
  givenKeys,
  invalid,
} from './configuration/configuration.ts';

const WILDCARDS = ['0.0.0.0', '::'];

/** Makes or renews the development certificates, where they are the ones in use. */
export async function prepareCertificates({ values }: Configuration): Promise<void> {
  const { sctp, webrtc, host, stateDir } = values;
  if (!sctp.enabled || sctp.certFile) return;
  const announced = webrtc.announce?.map((address) => address.host) ?? [];
  const names = [...(sctp.host ?? (host ? [host] : [])), ...announced];
  await prepareState(
    stateDir,
    names.filter((name) => !WILDCARDS.includes(name)),
  );
}

export function readSctpSecurity(configuration: Configuration): SecurityOptions {
  const { certFile, caFile, crlFile, passphrase, pins } = configuration.values.sctp;
  if (!certFile) return readState(configuration.values.stateDir, 'server');
  return {
    ...readKeyPair(configuration, 'sctp', certFile),
    passphrase,
    pins,
    ca: caFile?.map((path) => readFileOf(configuration, 'sctp.caFile', path)),
    crl: crlFile?.map((path) => readFileOf(configuration, 'sctp.crlFile', path)),
  };
}

/** Checked here, since OpenSSL takes an expired certificate, or a key of another type, in silence. */
export function readHttps(configuration: Configuration): SecureContextOptions | undefined {
  const { certFile, passphrase = '' } = configuration.values.https;
  if (!certFile) return undefined;
  const files = readKeyPair(configuration, 'https', certFile);
  const options = { cert: withPemInAscii(files.cert), key: withPemInAscii(files.key), passphrase };
  try {
    const certificate = attempt('there is no certificate', () => new X509Certificate(options.cert));
    const key = attempt('there is no PEM key, or https.passphrase does not open it', () =>
      createPrivateKey(options),
    );
    if (!certificate.checkPrivateKey(key)) throw new Error("the key is not the certificate's");
    if (Date.parse(certificate.validTo) < Date.now())
      throw new Error('the certificate has expired');
    attempt('give the whole chain in PEM', () => createSecureContext(options));
  } catch (error) {
    const keys = describeKeys(configuration, givenKeys(configuration, 'https'));
    throw new UsageError(`${keys}: ${messageOf(error)}`);
  }
  return options;
}

export function readFileOf(configuration: Configuration, key: string, path: string): Buffer {
  return readNamedFile(`${describeKey(configuration, key)} at`, path);
}

function readKeyPair(
  configuration: Configuration,
  section: 'sctp' | 'https',
  certFile: string,
): { cert: Buffer; key: Buffer } {
  const { keyFile } = configuration.values[section];
  const cert = readFileOf(configuration, `${section}.certFile`, certFile);
  if (keyFile) return { cert, key: readFileOf(configuration, `${section}.keyFile`, keyFile) };
  if (holdsKey(cert)) return { cert, key: cert };
  const problem = `holds no private key: give ${section}.keyFile`;
  throw invalid(configuration, `${section}.certFile`, problem);
}

function attempt<Result>(problem: string, step: () => Result): Result {
  try {
    return step();
  } catch (error) {
    throw new Error(`${problem} (${messageOf(error)})`);
  }
}
