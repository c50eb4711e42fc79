import type { SecurityOptions } from '@sealane/runtime';
import { type Command, Option } from 'commander';
import { collect } from './arguments.ts';
import { UsageError } from './failure.ts';
import { readNamedFile } from './files.ts';

export interface SecurityFlags {
  cert?: string;
  key?: string;
  passphraseFile?: string;
  ca?: string[];
  crl?: string[];
  requireCrl?: true;
  pin?: string[];
}

export function addSecurityFlags(command: Command): Command {
  return command
    .optionsGroup('Certificates:')
    .option('--cert <file>', 'our certificate and any intermediates, PEM or DER')
    .option('--key <file>', 'its private key, unless that is in the same file')
    .addOption(passphraseFlag())
    .addOption(caFlag())
    .addOption(crlFlag())
    .addOption(requireCrlFlag())
    .option('--pin <sha256>', "the peer's certificate fingerprint; may be repeated", collect);
}

export function caFlag(): Option {
  return new Option('--ca <file>', 'an authority that we trust; may be repeated').argParser(
    collect,
  );
}

export function crlFlag(): Option {
  return new Option('--crl <file>', 'a list of revoked certificates; may be repeated').argParser(
    collect,
  );
}

export function requireCrlFlag(): Option {
  return new Option('--require-crl', 'refuse a certificate that no --crl covers');
}

export function passphraseFlag(): Option {
  return new Option('--passphrase-file <file>', "the key's passphrase, or set SEALANE_PASSPHRASE");
}

export function hasSecurityFlags({ cert, key, ca, crl, requireCrl, pin }: SecurityFlags): boolean {
  return [cert, key, ca, crl, requireCrl, pin].some((value) => value !== undefined);
}

export function loadSecurity(flags: SecurityFlags): SecurityOptions {
  const { cert, key, ca, crl, requireCrl, pin } = flags;
  if (cert === undefined) throw new UsageError('give --cert and --key; "sealane cert" makes them');
  if (!ca && !pin) throw new UsageError('give --ca or --pin, to say whom to trust');
  if (requireCrl && !crl) throw new UsageError('--require-crl needs a list: give --crl');
  const chain = readNamedFile('--cert', cert);
  if (key === undefined && !holdsKey(chain)) {
    throw new UsageError(`give --key, as --cert ${cert} holds no private key`);
  }
  return {
    cert: chain,
    key: key === undefined ? chain : readNamedFile('--key', key),
    passphrase: loadPassphrase(flags),
    ...loadAuthorities(flags),
    pins: pin,
  };
}

export function loadAuthorities({
  ca,
  crl,
  requireCrl,
}: SecurityFlags): Pick<SecurityOptions, 'ca' | 'crl' | 'requireCrl'> {
  return {
    ca: ca?.map((path) => readNamedFile('--ca', path)),
    crl: crl?.map((path) => readNamedFile('--crl', path)),
    requireCrl,
  };
}

export function holdsKey(file: Buffer): boolean {
  return withPemInAscii(file).includes('PRIVATE KEY-----');
}

/** Takes byte-order marks and the zero bytes of UTF-16 out of PEM. Any other file stays as it is. */
export function withPemInAscii(file: Buffer): Buffer {
  const ascii = Buffer.from(file.filter((byte) => byte > 0 && byte < 0x80));
  return ascii.includes('-----BEGIN ') ? ascii : file;
}

/** The file's first line, as OpenSSL takes it. */
export function loadPassphrase({ passphraseFile }: SecurityFlags): string | undefined {
  if (passphraseFile === undefined) return process.env.SEALANE_PASSPHRASE;
  const text = new TextDecoder().decode(readNamedFile('--passphrase-file', passphraseFile));
  return text.split(/\r?\n/)[0];
}
