import { expect, test } from 'vitest';
import type { AlertName } from '../../src/alerts.ts';
import type { DtlsVersion } from '../../src/index.ts';
import { misbehave, type Rewrite } from '../misbehave.ts';
import { otherRole, Pair, type PairOptions, type Role, SctpPair } from '../pair.ts';

export const X25519 = 0x001d;
export const P256 = 0x0017;
export const P384 = 0x0018;

export type Case = [what: string, alert: AlertName, rewrite: Rewrite, options?: PairOptions];

export function run(carrier: string, version: DtlsVersion, options: PairOptions = {}) {
  const all = { ...options, both: { versions: [version], ...options.both } };
  if (carrier === 'sctp') return new SctpPair(all).run();
  const pair = new Pair(all);
  pair.network.runFor(70_000);
  return pair;
}

/** One test a case: the culprit's peer fails with that alert, and over SCTP the culprit hears it. */
export function refuses(
  version: DtlsVersion,
  culprit: Role,
  cases: Case[],
  carriers = ['datagram', 'sctp'],
) {
  test.for(cases)(`a DTLS ${version} ${otherRole(culprit)} refuses %s with %s`, (row) => {
    const [, alert, rewrite, options] = row;
    misbehave(culprit, rewrite);
    for (const carrier of carriers) {
      const pair = run(carrier, version, options);
      expect(pair[otherRole(culprit)].connected).toBe(false);
      expect(pair[otherRole(culprit)].error?.message).toContain(`failed with ${alert}`);
      if (carrier === 'sctp') expect(pair[culprit].error?.message).toContain(`alert ${alert}`);
    }
  });
}
