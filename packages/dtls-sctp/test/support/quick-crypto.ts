import { nodeCrypto } from '@sealane/crypto/node';
import type { FixtureName } from '../../../crypto/test/credentials.ts';
import { withoutPublicKeys } from '../../../crypto/test/without-public-keys.ts';
import { credentialsOf } from './pair.ts';

const quickCrypto = withoutPublicKeys(nodeCrypto);

function quickSide(name: FixtureName) {
  return { crypto: quickCrypto, credentials: credentialsOf(name, Infinity, quickCrypto) };
}

export const QUICK = { client: quickSide('client'), server: quickSide('server') };
