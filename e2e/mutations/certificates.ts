import type { Mutation } from './mutation.ts';
import { CONSTRAINTS, REVOCATION } from './test-files.ts';

/** Each scenario has a second test, which asks OpenSSL and rests on no check of ours. */
const ours = ({ source }: RegExp): RegExp => new RegExp(`(${source}) gets our verdict`);

/** Revocation and policies. */
export const CERTIFICATE_CHECKS: readonly Mutation[] = [
  {
    check: 'requireCrl wants a list',
    file: 'pki/src/revocation/status.ts',
    edit: ['if (isRequired) throw', 'if (false) throw'],
    fails: { [REVOCATION]: ours(/no list of the \w+|a critical point and no lists/) },
  },
  {
    check: 'an entry whose signer is unknown refuses',
    file: 'pki/src/revocation/status.ts',
    edit: ['if (doubt) throw doubt;', ''],
    fails: { [REVOCATION]: ours(/hides the key that revokes it|trusted by itself/) },
  },
  {
    check: 'a CA that has a list must be covered',
    file: 'pki/src/revocation/status.ts',
    edit: ['if (own) throw', 'if (false) throw'],
    fails: { [REVOCATION]: ours(/the wrong shard|key of a stale list/) },
  },
  {
    check: 'the signer of a list is not revoked',
    file: 'pki/src/revocation/status.ts',
    edit: ['this.#checkPath(path, [...assumed, ...signersIn(path)]);', ''],
    fails: { [REVOCATION]: ours(/a signer that is revoked/) },
  },
  {
    check: 'the signer of a list has a valid path',
    file: 'pki/src/authorities.ts',
    edit: ["!failureOf(() => checkPath(path, 'lists', at))", 'true'],
    fails: { [REVOCATION]: ours(/a signer that has expired|a signer of an unknown root/) },
  },
  {
    check: 'the signer of a list has cRLSign',
    file: 'pki/src/revocation/status.ts',
    edit: ['if (maySignLists(certificate))', 'if (true)'],
    fails: { [REVOCATION]: ours(/without cRLSign|states no usage/) },
  },
  {
    check: 'the signer of a list has its name',
    file: 'pki/src/revocation/list.ts',
    edit: ['signer.subjectKey !== this.issuer', 'false'],
    fails: { [REVOCATION]: ours(/a signer of another name/) },
  },
  {
    check: 'the signer of a list is under the same root',
    file: 'pki/src/revocation/status.ts',
    edit: ['if (signer.anchor !== context.anchor)', 'if (false)'],
    fails: { [REVOCATION]: ours(/the next root does not clear/) },
  },
  {
    check: 'a list is for the distribution point',
    file: 'pki/src/revocation/scope.ts',
    edit: ['this.#nameKeys?.some((name) => point.names.includes(name)) ?? true', 'true'],
    fails: { [REVOCATION]: ours(/the wrong shard|names none/) },
  },
  {
    check: 'a list is for that kind of certificate',
    file: 'pki/src/revocation/scope.ts',
    edit: ['if (this.#excludedKind(certificate)) return 0;', ''],
    fails: {
      [REVOCATION]: ours(/only CAs, for a leaf|only users, for a CA|only attribute certificates/),
    },
  },
  {
    check: 'lists cover every reason',
    file: 'pki/src/revocation/status.ts',
    edit: ['covered === ALL_REASONS', 'covered !== 0'],
    fails: { [REVOCATION]: ours(/only some reasons/) },
  },
  {
    check: 'a list of another issuer is indirect',
    file: 'pki/src/revocation/scope.ts',
    edit: ['(this.isIndirect || !point.isIndirect)', 'true'],
    fails: { [REVOCATION]: ours(/is not marked as one/) },
  },
  {
    check: 'only a later, current and signed delta lifts a hold',
    file: 'pki/src/revocation/status.ts',
    edit: [
      "delta.follows(holding) && delta.isCurrent(this.#policy.at) && delta.entryFor(certificate) === 'released' && delta.isSignedBy(signer.certificate)",
      "delta.entryFor(certificate) === 'released'",
    ],
    fails: { [REVOCATION]: ours(/cannot lift a later hold|cannot lift a hold when \w+/) },
  },
  {
    check: 'a serial number has a sign',
    file: 'pki/src/extensions.ts',
    edit: ['BigInt.asIntN(', 'BigInt.asUintN('],
    fails: { [REVOCATION]: ours(/255 is not -1|-1 is not 255/) },
  },
  {
    check: 'a required policy holds',
    file: 'pki/src/policies.ts',
    edit: ['explicitPolicy > 0 || expected.size > 0', 'true'],
    fails: { [CONSTRAINTS]: ours(/than the required one|none just when one is required/) },
  },
  {
    check: 'anyPolicy can be inhibited',
    file: 'pki/src/policies.ts',
    edit: ['inhibitAnyPolicy > 0 || !isCounted', 'true'],
    fails: { [CONSTRAINTS]: ours(/anyPolicy where it is inhibited/) },
  },
  {
    check: 'policy mapping can be inhibited',
    file: 'pki/src/policies.ts',
    edit: ['if (!allowsMapping) return expected;', ''],
    fails: { [CONSTRAINTS]: ours(/mapped where that is inhibited/) },
  },
  {
    check: 'no field of a constraint is skipped',
    file: 'pki/src/extensions.ts',
    edit: ['encoded.length - Math.min(zeros, falseFlags) >', '0 >'],
    fails: { [CONSTRAINTS]: ours(/in the wrong order/) },
  },
];
