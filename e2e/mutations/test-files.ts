// Below `packages/`.

export const BOTH = 'dtls/test/negatives/both-versions.test.ts';
export const DOWNGRADE = 'dtls/test/negatives/downgrade.test.ts';
export const DTLS12 = 'dtls/test/negatives/dtls12.test.ts';
export const DTLS13 = 'dtls/test/negatives/dtls13.test.ts';
export const EARLY = 'dtls/test/negatives/early-data.test.ts';
export const EVERY = 'dtls/test/negatives/every-message.test.ts';
export const SHARES = 'dtls/test/negatives/key-shares.test.ts';
export const PROFILE = 'dtls/test/rfc6083.test.ts';
export const FORGERY = 'dtls-sctp/test/negatives/forgery.test.ts';
export const STOLEN = 'dtls-sctp/test/negatives/stolen-tsns.test.ts';
export const REPLAY = 'dtls-sctp/test/negatives/replay-and-reflection.test.ts';
export const REFLECTION = 'sctp/test/negatives/reflection.test.ts';
export const REVOCATION = 'pki/test/revocation.test.ts';
export const CONSTRAINTS = 'pki/test/constraints.test.ts';
