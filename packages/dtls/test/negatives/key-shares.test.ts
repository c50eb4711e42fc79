import type { CryptoProvider, KeyExchangeGroup } from '@sealane/crypto';
import { nodeCrypto } from '@sealane/crypto/node';
import { beforeEach, describe, expect, test } from 'vitest';
import { addon, requireAddon } from '../../../native/test/support.ts';
import { nativeParts } from '../../../runtime/src/backend/parts.ts';
import { fromHex, otherRole, ROLES, seededCrypto, VERSIONS } from '../pair.ts';
import { run } from './refuses.ts';

type Spoil = (share: Uint8Array) => Uint8Array;

const PROVIDERS = {
  node: () => nodeCrypto,
  noble: () => seededCrypto(1),
  native: () => nativeParts(addon, false).crypto,
};

const ORDER_EIGHT = fromHex('e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800');
const cutShort: Spoil = (share) => share.subarray(0, -1);
const endingIn =
  (point: Uint8Array): Spoil =>
  (share) =>
    Uint8Array.of(...share.subarray(0, -point.length), ...point);

const ALL_ZERO_SECRETS: Record<string, Spoil> = {
  'zero, for an all-zero secret': endingIn(new Uint8Array(32)),
  'of order eight, for an all-zero secret': endingIn(ORDER_EIGHT),
  'cut short': cutShort,
};

const BAD_POINTS: Record<string, Spoil> = {
  'off the curve': (point) => point.with(-1, point.at(-1)! ^ 1),
  'at infinity': () => Uint8Array.of(0),
  compressed: (point) => point.slice(0, (point.length + 1) / 2).with(0, 2 + (point.at(-1)! & 1)),
};

const FAULTS: Record<KeyExchangeGroup, Record<string, Spoil>> = {
  X25519MLKEM768: ALL_ZERO_SECRETS,
  X25519: ALL_ZERO_SECRETS,
  'P-256': BAD_POINTS,
  'P-384': BAD_POINTS,
};

/** Spoils a share where it is made, so that transcript and signature cover what is sent. */
function spoiling(spoil: Spoil): CryptoProvider {
  return {
    ...nodeCrypto,
    beginKeyExchange(group) {
      const share = nodeCrypto.beginKeyExchange(group);
      return { ...share, publicKey: spoil(share.publicKey) };
    },
    answerKeyExchange(group, offer) {
      const answer = nodeCrypto.answerKeyExchange(group, offer)!;
      return { ...answer, publicKey: spoil(answer.publicKey) };
    },
  };
}

describe.for(Object.keys(PROVIDERS))('on the %s provider', (provider) => {
  if (provider === 'native') beforeEach(requireAddon);

  function refusesShare(version, culprit, group, what: string, spoil: Spoil) {
    const role = otherRole(culprit);
    test(`a DTLS ${version} ${role} refuses a share of ${group} that is ${what}`, () => {
      const victim = run('sctp', version, {
        both: { groups: [group, 'P-256'] },
        [culprit]: { crypto: spoiling(spoil) },
        [role]: { crypto: PROVIDERS[provider]() },
      })[role];
      expect(victim.error?.message).toMatch(/illegal_parameter: .* key share is not valid/);
      expect([victim.connected, victim.keyLog]).toEqual([false, []]);
    });
  }

  for (const [group, faults] of Object.entries(FAULTS)) {
    for (const version of group === 'X25519MLKEM768' ? ['1.3'] : VERSIONS) {
      for (const [what, spoil] of Object.entries(faults)) {
        for (const culprit of ROLES) refusesShare(version, culprit, group, what, spoil);
      }
    }
  }
  refusesShare('1.3', 'client', 'X25519MLKEM768', 'not reduced modulo q (FIPS 203 §7.2)', (key) =>
    key.slice().fill(0xff, 0, 2),
  );
});
