import { SealaneError } from '@sealane/wire';
import { quote } from './text.ts';

/** The contents of a file, not its path. */
export type PemOrDer = string | Uint8Array;

export type InputOption = 'cert' | 'key' | 'ca' | 'crl';

export interface Block {
  /** Undefined for DER, which does not say what it is. */
  readonly label: string | undefined;
  readonly bytes: Buffer;
  /** The cipher and IV of a key in OpenSSL's legacy encrypted PEM. */
  readonly encryption?: string;
}

const WANTED = {
  cert: { code: 'ERR_CERTIFICATE_INVALID', noun: 'certificate', label: /^(X509 )?CERTIFICATE$/ },
  ca: { code: 'ERR_CERTIFICATE_INVALID', noun: 'certificate', label: /^(X509 )?CERTIFICATE$/ },
  crl: { code: 'ERR_CRL_INVALID', noun: 'revocation list', label: /^X509 CRL$/ },
  key: {
    code: 'ERR_KEY_INVALID',
    noun: 'private key',
    label: /^((RSA|EC|DSA|ENCRYPTED) )?PRIVATE KEY$/,
  },
} as const;

const CURES: readonly (readonly [RegExp, string])[] = [
  [/^OPENSSH/, 'that is an SSH key; pass the key that the certificate was made for'],
  [/PRIVATE KEY$/, 'a private key belongs in --key; are the two swapped?'],
  [/^CERTIFICATE$/, 'a certificate belongs in --cert or --ca; are two options swapped?'],
  [/^X509 CRL$/, 'a revocation list belongs in --crl'],
  [/REQUEST$/, 'have a CA sign the request, and pass the certificate that comes back'],
  [/^PKCS7$/, 'convert it with `openssl pkcs7 -print_certs`'],
  [/^TRUSTED CERTIFICATE$/, 'convert it with `openssl x509 -clrtrust`'],
];

const BASE64 = /^[A-Za-z0-9+/]+={0,2}$/;
const LEGACY_HEADERS = /^\s*Proc-Type:\s*4,ENCRYPTED\s+DEK-Info:\s*([\w-]+,[0-9A-Fa-f]+)/;
const SEQUENCE_TAG = 0x30;

export function inputError(option: InputOption, problem: string, cause?: unknown): SealaneError {
  return new SealaneError(WANTED[option].code, `${option} ${problem}`, { cause });
}

export function asList<Item>(value: Item | readonly Item[] | undefined): readonly Item[] {
  if (value === undefined) return [];
  return Array.isArray(value) ? value : [value as Item];
}

/** The blocks that the option is meant to hold: at least one. Other PEM blocks are passed over. */
export function readBlocks(option: InputOption, input: PemOrDer): Block[] {
  const { noun, label } = WANTED[option];
  if (typeof input !== 'string' && !(input instanceof Uint8Array)) {
    throw inputError(option, `must be the contents of a ${noun} file, as a string or bytes`);
  }
  const bytes = Buffer.from(input);
  if (looksLikeDer(bytes)) return [{ label: undefined, bytes }];

  const text = decodeText(bytes);
  if (!/-----(BEGIN|END) /.test(text)) return readUnarmoured(option, text);
  // Environment variables and JSON spell their line ends out.
  const blocks = parsePem(option, text.replace(/\\[rn]/g, '\n'));
  const wanted = blocks.filter((block) => label.test(block.label));
  if (wanted.length > 0) return wanted;

  const found = blocks[blocks.length - 1].label;
  const cure = CURES.find(([pattern]) => pattern.test(found))?.[1] ?? `pass a ${noun}`;
  throw inputError(option, `holds a PEM ${quote(found)} and no ${noun}: ${cure}`);
}

/** What may follow the last item of a DER file: tools and editors add a line ending. */
export function isBlank(bytes: Buffer): boolean {
  return bytes.every((byte) => byte === 0x0a || byte === 0x0d || byte === 0x20);
}

export function writePem(label: string, bytes: Uint8Array, encryption?: string): string {
  const headers = encryption ? `Proc-Type: 4,ENCRYPTED\nDEK-Info: ${encryption}\n\n` : '';
  const lines = Buffer.from(bytes)
    .toString('base64')
    .replace(/.{1,64}/g, '$&\n');
  return `-----BEGIN ${label}-----\n${headers}${lines}-----END ${label}-----\n`;
}

/** Text may begin with "0" too, but a long-form length or a control byte does not follow it. */
function looksLikeDer(bytes: Buffer): boolean {
  if (bytes[0] !== SEQUENCE_TAG) return false;
  return (bytes[1] >= 0x81 && bytes[1] <= 0x84) || (bytes[1] > 0 && bytes[2] === 0x02);
}

/**
 * PEM is ASCII, so without its zero bytes UTF-16 of either order reads as UTF-8, even after a
 * caller has decoded it wrongly. A byte-order mark is then only text before the first block.
 */
function decodeText(bytes: Buffer): string {
  return new TextDecoder().decode(bytes.filter((byte) => byte !== 0));
}

function parsePem(option: InputOption, text: string): (Block & { label: string })[] {
  const sections = text.split('-----BEGIN ').slice(1);
  const unmatched = 'has BEGIN and END lines that do not pair up: is it cut short?';
  if (sections.length !== text.split('-----END ').length - 1) throw inputError(option, unmatched);
  return sections.map((section) => {
    const [, label, body] = /^([A-Z0-9 ]+)-----(.*?)-----END \1-----/s.exec(section) ?? [];
    if (label === undefined) throw inputError(option, unmatched);
    const base64 = body.replace(LEGACY_HEADERS, '').replace(/\s/g, '');
    if (!BASE64.test(base64)) {
      throw inputError(option, `has a PEM ${quote(label)} that is not base64: copy it again`);
    }
    const encryption = LEGACY_HEADERS.exec(body)?.[1];
    return { label, bytes: Buffer.from(base64, 'base64'), encryption };
  });
}

/** The text is never shown in an error, since it may be a secret. */
function readUnarmoured(option: InputOption, text: string): Block[] {
  const compact = text.replace(/\s/g, '');
  if (compact === '') throw inputError(option, `is empty: pass a ${WANTED[option].noun}`);
  if (BASE64.test(compact)) {
    const decoded = Buffer.from(compact, 'base64');
    if (looksLikeDer(decoded) || decoded.includes('-----BEGIN ')) {
      return readBlocks(option, decoded);
    }
  }
  if (text.startsWith('0') && text.includes('\ufffd')) {
    throw inputError(option, 'is DER that was read as text: read the file without an encoding');
  }
  if (/^[^\n]{1,1024}$/.test(text.trim()) && /[./\\]/.test(text)) {
    throw inputError(option, "looks like a path: pass the file's contents, as from readFileSync");
  }
  throw inputError(option, `is neither PEM nor DER: pass a ${WANTED[option].noun} in either form`);
}
