import type { Mutation } from './mutation.ts';
import { FORGERY, REFLECTION, REPLAY, STOLEN } from './test-files.ts';

/** Forgery, replay and reflection under SCTP-AUTH. */
export const SCTP_AUTH_CHECKS: readonly Mutation[] = [
  {
    check: 'a chunk needs an AUTH chunk before it',
    file: 'sctp/src/auth/authenticator.ts',
    edit: ['(this.#directions[chunkType] & INCOMING) === 0', 'true'],
    fails: { [FORGERY]: /no AUTH chunk|behind it/ },
  },
  {
    check: 'the HMAC',
    file: 'sctp/src/auth/authenticator.ts',
    edit: ['difference === 0', 'true'],
    fails: { [FORGERY]: /a guess at/ },
  },
  {
    check: 'the key is known',
    file: 'sctp/src/auth/authenticator.ts',
    edit: ["return 'unknown-key';", 'return keyId;'],
    fails: { [FORGERY]: /an unknown key/ },
  },
  {
    check: 'SHA-1 is refused',
    file: 'sctp/src/auth/authenticator.ts',
    edit: ['!this.#terms.policy.hmacs.includes(algorithm)', 'false'],
    fails: { [FORGERY]: /SHA-1/ },
  },
  {
    check: 'key 0 is known no longer',
    file: 'sctp/src/auth/key-ring.ts',
    edit: ['this.#secrets.delete(id);', 'if (id !== 0) this.#secrets.delete(id);'],
    fails: { [FORGERY]: /discards .* key 0/ },
  },
  {
    check: 'key 0 is removed before a SACK goes under the next',
    file: 'dtls-sctp/src/connections/key-ring.ts',
    edit: ['this.#association.removeKey(EMPTY_KEY_ID);', ''],
    fails: { [STOLEN]: /while it judges/ },
  },
  {
    check: 'user messages wait for a SACK under the exported key',
    file: 'dtls-sctp/src/session.ts',
    edit: ['association.areTsnsChecked', 'true'],
    fails: { [STOLEN]: /next TSN/ },
  },
  {
    check: 'that SACK is asked for',
    file: 'sctp/src/connection.ts',
    edit: ['this.tsnCheck.insist(now, atOnce);', ''],
    fails: { [STOLEN]: /is lost/ },
  },
  {
    check: 'a SACK stays under key 0 while that is taken',
    file: 'sctp/src/receive/acknowledger.ts',
    edit: ['this.#keyId = keyId;', ''],
    fails: { [STOLEN]: /does not vouch/ },
  },
  {
    check: 'a message number is used once',
    file: 'sctp/src/receive/incoming-streams.ts',
    edit: ['keyId && chunk.beginning', 'false'],
    fails: { [STOLEN]: /moved to its stream/ },
  },
  {
    check: 'the first record has come by the close',
    file: 'dtls-sctp/src/session.ts',
    edit: ['this.#protection.lacksFirstRecord', 'false'],
    fails: { [STOLEN]: /does not check/ },
  },
  {
    check: 'a first record that was skipped is not missed',
    file: 'dtls-sctp/src/session.ts',
    edit: ['!hasPeerSkipped', 'true'],
    fails: { [REPLAY]: /replaying/ },
  },
  {
    check: 'a retired key is removed',
    file: 'dtls-sctp/src/connections/key-ring.ts',
    edit: ["connection.key !== 'underived'", 'false'],
    fails: { [FORGERY]: /draft .* retired key/ },
  },
  {
    check: 'RFC 6083 removes the key before',
    file: 'dtls-sctp/src/rfc6083/auth-keys.ts',
    edit: ['this.#association.removeKey(this.settledKeyId);', ''],
    fails: { [FORGERY]: /6083 .* retired key/ },
  },
  {
    check: 'key 0 cannot skip or reset',
    file: 'sctp/src/auth/authenticator.ts',
    edit: ['!NEED_A_SECRET.has(chunkType)', 'true'],
    fails: { 'sctp/test/auth.test.ts': /distrustEmptyKey/ },
  },
  {
    check: 'key 0 carries no user data',
    file: 'dtls-sctp/src/receive/message-opener.ts',
    edit: ['part.keyId === 0', 'false'],
    fails: { 'dtls-sctp/test/bad-records.test.ts': /if they came under key 0/ },
  },
  {
    check: 'key 0 carries no user data in RFC 6083',
    file: 'dtls-sctp/src/rfc6083/receiver.ts',
    edit: ['message.keyId === 0', 'false'],
    fails: { 'dtls-sctp/test/rfc6083/keys.test.ts': /user data under the empty key/ },
  },
  {
    check: 'a TSN is taken once',
    file: 'sctp/src/receive/tsn-tracker.ts',
    edit: ["if (offset <= 0) return 'duplicate';", ''],
    fails: { [REPLAY]: /replaying/ },
  },
  {
    check: 'a packet with our mark is dropped',
    file: 'sctp/src/packet-reader.ts',
    edit: ['hasMark(packet, this.#position, peerTag)', 'false'],
    fails: { [REFLECTION]: /reflected/, [REPLAY]: /reflecting every|a reflected/ },
  },
  {
    check: 'our mark comes before data and ABORT',
    file: 'sctp/src/packet-writer.ts',
    edit: ['this.#isMarkDue && followsMark(type)', 'false'],
    fails: { [REFLECTION]: /last control chunk/, [REPLAY]: /a reflected fragment/ },
  },
  {
    check: 'no gap is left at the close',
    file: 'sctp/src/receive/receiver.ts',
    edit: ['this.#tracker.hasGaps || ', ''],
    fails: { [FORGERY]: /leaves a gap/ },
  },
  {
    check: 'no stream is held up at the close',
    file: 'sctp/src/receive/receiver.ts',
    edit: ['this.#streams.isHeldUp', 'false'],
    fails: { [FORGERY]: /held up/ },
  },
];
