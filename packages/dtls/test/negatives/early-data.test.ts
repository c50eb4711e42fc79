import { EMPTY_BYTES } from '@sealane/wire';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { HandshakeLayer } from '../../src/handshake/layer.ts';
import { Extensions, ExtensionType } from '../../src/handshake/messages/extensions.ts';
import { encodeEncryptedExtensions } from '../../src/handshake/messages/hello.ts';
import { ContentType } from '../../src/index.ts';
import { edit, editClientHello, editServerHello } from '../misbehave.ts';
import {
  bytesOf,
  otherRole,
  plaintextRecord,
  ROLES,
  type Role,
  SctpPair,
  VERSIONS,
} from '../pair.ts';
import { refuses } from './refuses.ts';

const { earlyData, preSharedKey, pskKeyExchangeModes } = ExtensionType;
const { installWriteKeys } = HandshakeLayer.prototype;
const TEXT = bytesOf('too soon');

/** Seals application data under each key of one side, the moment that it has the key. */
function sealUnderEveryKey(role: Role) {
  const sealed = [
    { carriesData: false, record: plaintextRecord(ContentType.applicationData, TEXT) },
  ];
  vi.spyOn(HandshakeLayer.prototype, 'installWriteKeys').mockImplementation(function (
    this: HandshakeLayer,
    keys,
  ) {
    installWriteKeys.call(this, keys);
    if (this.settings.role !== role) return;
    const record = new Uint8Array(keys.overhead + TEXT.length);
    record.set(TEXT, keys.prefix);
    keys.seal(ContentType.applicationData, 99, record, 0, TEXT.length);
    sealed.push({ carriesData: keys.carriesData, record });
  });
  onTestFinished(() => void vi.restoreAllMocks());
  return sealed;
}

/** What the victim makes of each such record, at every step until it connects. */
function offerAtEveryStep(version: string, culprit: Role, carriesData: boolean) {
  const sealed = sealUnderEveryKey(culprit);
  const role = otherRole(culprit);
  const pair = new SctpPair({ both: { versions: [version] }, [role]: { verdict: 'manual' } });
  const victim = pair[role];
  const results = sealed.map(() => new Set());
  const offer = () => {
    if (victim.dtls.security) return;
    for (const [index, each] of sealed.entries()) {
      results[index] ??= new Set();
      results[index].add(victim.dtls.openRecord(each.record.slice(), 0));
    }
  };
  for (let flight = 0, judged = false; flight < 5; flight++) {
    for (const record of pair[culprit].poll()) {
      offer();
      victim.dtls.openRecord(record, 0);
    }
    offer();
    pair.move(role);
    if (victim.peerChain && !judged) victim.dtls.acceptCertificate(0);
    judged = victim.peerChain !== undefined;
  }
  expect(victim.connected).toBe(true);
  return results
    .filter((_, index) => sealed[index].carriesData === carriesData)
    .map((set) => [...set]);
}

describe.for(VERSIONS)('application data of a DTLS %s', (version) => {
  test.for(ROLES)('%s waits for its Finished and for the verdict', (culprit) => {
    expect(offerAtEveryStep(version, culprit, true)).toEqual([['early']]);
  });

  test.for(ROLES)('%s is invalid in plaintext and under handshake keys', (culprit) => {
    const results = offerAtEveryStep(version, culprit, false);
    expect(results.map((each) => each.at(-1))).toEqual(
      version === '1.3' ? ['invalid', 'invalid'] : ['invalid'],
    );
    expect(results[0]).toEqual(['invalid']);
  });
});

const withExtensions =
  (...types: number[]) =>
  ({ extensions }: { extensions: Extensions }) => {
    for (const type of types) extensions.raw.set(type, EMPTY_BYTES);
    return extensions;
  };

refuses('1.3', 'client', [
  [
    'a pre-shared key that is not last',
    'illegal_parameter',
    editClientHello(withExtensions(pskKeyExchangeModes, preSharedKey, earlyData)),
  ],
  [
    'a pre-shared key without modes',
    'missing_extension',
    editClientHello(withExtensions(earlyData, preSharedKey)),
  ],
]);

refuses('1.3', 'server', [
  [
    'an unsolicited pre-shared key',
    'unsupported_extension',
    editServerHello(withExtensions(preSharedKey)),
  ],
  [
    'an unsolicited early_data',
    'unsupported_extension',
    edit('EncryptedExtensions', () =>
      encodeEncryptedExtensions(withExtensions(earlyData)({ extensions: new Extensions() })),
    ),
  ],
]);
