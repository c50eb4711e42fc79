// A receiver drops a packet with a wrong HMAC in silence (RFC 4895 §6.3), so two sides with
// different keys look like a path that loses packets. This tells the two apart.
import { failure, note, type Remark, warning } from '../findings.ts';
import { counted } from '../words.ts';
import type { Key, KeyUse } from './auth-keys.ts';
import type { Side } from './side.ts';

const LABEL_ADVICE =
  'Make both sides agree: OpenSSL adds the NUL with -sctp_label_bug and in old releases, and ' +
  'Sealane with --rfc6083-label-bug.';

/** At most one remark of each code, however many keys it applies to. */
export function diagnoseKeys(keys: readonly Key[], isRfc6083: boolean): Remark[] {
  const remarks = keys.flatMap((key) => diagnose(key, isRfc6083) ?? []);
  return remarks.filter(({ code }, at) => remarks.findIndex((each) => each.code === code) === at);
}

/** Whether the two sides did not come to share the key. */
export function isDisputed(key: Key): boolean {
  return diagnose(key, true)?.severity === 'failure';
}

function diagnose(key: Key, isRfc6083: boolean): Remark | undefined {
  const uses = [...key.uses];
  const withNul = uses.find(([, use]) => use.proven?.label === 'trailing-nul')?.[0];
  const without = uses.find(([, use]) => use.proven?.label === 'standard')?.[0];
  if (withNul && without) {
    return failure(
      'exporter-label',
      `The two sides disagree on the exporter label: ${withNul.name} derives SCTP-AUTH key ` +
        `${key.id} with a NUL after it, and ${without.name} without. Each drops the other's ` +
        `packets, which looks like packet loss. ${LABEL_ADVICE}`,
    );
  }
  const isShared =
    uses.some(([, use]) => use.isAccepted) ||
    (uses.length === 2 && uses.every(([, use]) => use.proven));
  const ignored = isShared ? undefined : uses.find(([side, use]) => isIgnored(side, use));
  if (ignored) return explainIgnored(key, ...ignored, isRfc6083);
  const wrong = uses.find(([, use]) => use.wrong > 0);
  if (wrong) return explainWrong(key, ...wrong);
  if (!withNul) return undefined;
  const who =
    uses.length === 2 ? 'Both sides add' : `Key ${key.id} shows that ${withNul.name} adds`;
  return note(
    'trailing-nul',
    `${who} a NUL to the exporter label, as old OpenSSL does. That works only with a peer ` +
      'that does the same.',
  );
}

/** Its data under the key was sent again and never acknowledged, by a peer that was still there. */
function isIgnored(side: Side, use: KeyUse): boolean {
  return use.retransmissions > 0 && side.peer.packets > use.peerPacketsAtRetry;
}

function explainIgnored(key: Key, side: Side, use: KeyUse, isRfc6083: boolean): Remark | undefined {
  const packets = counted(use.verified + use.wrong + use.unchecked, 'packet');
  const symptom =
    `${side.name} sent ${packets} under SCTP-AUTH key ${key.id}, and ${side.peer.name} ` +
    'acknowledged none of them though it was still sending. That looks like packet loss';
  if (use.proven?.label === 'trailing-nul') {
    return failure(
      'exporter-label',
      `The two sides disagree on the exporter label: ${symptom}, but the HMACs verify only with ` +
        `a NUL after the label, so ${side.peer.name} must have derived the key without. ` +
        LABEL_ADVICE,
    );
  }
  if (use.proven && !(isRfc6083 && use.proven.label)) return undefined;
  if (use.proven) {
    return failure(
      'exporter-label',
      `The two sides probably disagree on the exporter label: ${symptom}. The HMACs are right ` +
        `for the standard label, so ${side.peer.name} may be adding a NUL. ${LABEL_ADVICE}`,
    );
  }
  const advice =
    use.wrong > 0
      ? `The HMACs do not verify here either, so look at how ${side.name} makes the key.`
      : `${isRfc6083 ? 'The usual cause is a NUL after the exporter label on one side. ' : ''}` +
        'The key log of either side would tell more.';
  return failure(
    'key-mismatch',
    `The two sides seem to hold different keys: ${symptom}. ${advice}`,
  );
}

function explainWrong({ id, connection }: Key, side: Side, use: KeyUse): Remark {
  const packets = `${counted(use.wrong, 'packet')} from ${side.name} under key ${id}`;
  if (use.verified > 0) {
    return warning(
      'wrong-hmac',
      `The HMAC is wrong in ${packets}, and right in the others. They were damaged or forged, ` +
        'and the receiver dropped them.',
    );
  }
  if (!connection) {
    return warning(
      'wrong-hmac',
      `The HMAC of ${packets} is not that of the empty key. The applications may have set a key ` +
        'of their own, or something rewrote an INIT.',
    );
  }
  if (use.isAccepted || connection.seemsMisKeyed) {
    const proof = use.isAccepted ? `${side.peer.name} accepted them` : 'no record decrypts either';
    return warning(
      'wrong-key-log',
      `The key log is wrong for DTLS connection ${connection.number}: its secret does not verify ` +
        `${packets}, and ${proof}. Use the key log of this very run, unedited.`,
    );
  }
  return warning(
    'wrong-hmac',
    `The HMAC of ${packets} is wrong for the key that DTLS connection ${connection.number} ` +
      `exports, with a NUL after the label or without. Look at how ${side.name} makes the key.`,
  );
}
