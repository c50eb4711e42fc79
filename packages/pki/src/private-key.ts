import { createPrivateKey, type KeyObject, type PrivateKeyInput } from 'node:crypto';
import { keyTypeOf } from '@sealane/crypto/node';
import { SealaneError } from '@sealane/wire';
import { type Block, inputError, type PemOrDer, readBlocks, writePem } from './input.ts';
import { describeKey, HANDSHAKE_KEYS } from './strength.ts';

export function readPrivateKey(input: PemOrDer, passphrase: string | undefined): KeyObject {
  const [block, ...others] = readBlocks('key', input);
  if (others.some(({ bytes }) => !bytes.equals(block.bytes))) {
    throw inputError('key', "holds several private keys: keep only the certificate's");
  }
  const key = block.label ? fromPem(block, block.label, passphrase) : fromDer(block, passphrase);
  if (!keyTypeOf(key)) {
    const message = `key is ${describeKey(key)}: use ${HANDSHAKE_KEYS}`;
    throw new SealaneError('ERR_KEY_UNSUPPORTED', message);
  }
  return key;
}

function fromPem(block: Block, label: string, passphrase: string | undefined): KeyObject {
  const key = writePem(label, block.bytes, block.encryption);
  if (block.encryption || label.startsWith('ENCRYPTED')) return decrypt({ key }, passphrase);
  try {
    return createPrivateKey(key);
  } catch (cause) {
    throw inputError('key', 'holds a damaged private key: copy it again', cause);
  }
}

function fromDer(block: Block, passphrase: string | undefined): KeyObject {
  for (const type of ['pkcs8', 'sec1', 'pkcs1'] as const) {
    const input = { key: block.bytes, format: 'der', type } as const;
    try {
      return createPrivateKey(input);
    } catch (error) {
      if (codeOf(error) === 'ERR_MISSING_PASSPHRASE') return decrypt(input, passphrase);
    }
  }
  throw inputError(
    'key',
    'is DER, but no private key: is it swapped with the certificate, or cut short? ' +
      'Convert a .p12 or .pfx file with `openssl pkcs12`',
  );
}

function decrypt(input: PrivateKeyInput, passphrase: string | undefined): KeyObject {
  if (passphrase === undefined) {
    throw new SealaneError('ERR_KEY_PASSPHRASE_MISSING', 'key is encrypted: pass its passphrase');
  }
  try {
    return createPrivateKey({ ...input, passphrase });
  } catch (cause) {
    if (codeOf(cause) === 'ERR_OSSL_EVP_UNSUPPORTED') {
      const message =
        'key is encrypted with an obsolete cipher: convert it with ' +
        '`openssl pkey -provider legacy -provider default -aes256`';
      throw new SealaneError('ERR_KEY_UNSUPPORTED', message, { cause });
    }
    const message = 'the passphrase does not decrypt the key: check it, and any line end after it';
    throw new SealaneError('ERR_KEY_PASSPHRASE_WRONG', message, { cause });
  }
}

function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException).code;
}
