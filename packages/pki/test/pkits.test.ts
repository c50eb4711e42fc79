import { existsSync, readFileSync } from 'node:fs';
import { expect, type TestContext, test } from 'vitest';
import { Trust } from '../src/index.ts';
import { failure } from './fixtures.ts';

interface Case {
  title: string;
  valid: boolean;
  /** From the root down. */
  path: string[];
  crls: string[];
}

const FOLDER = new URL('../../../../shared/pkits/', import.meta.url);
const read = (path: string) => readFileSync(new URL(path, FOLDER));

/** `CODE: message` for each of NIST's cases with that verdict that we refuse, and the others. */
async function judge(context: TestContext, valid: boolean, requireCrl: boolean) {
  if (!existsSync(FOLDER)) context.skip("NIST's PKITS is not in ../shared/pkits");
  const cases: Case[] = JSON.parse(String(read('cases.json')));
  expect(cases).toHaveLength(214);
  const refused: Record<string, string> = {};
  const accepted: string[] = [];
  for (const { title, path, crls } of cases.filter((entry) => entry.valid === valid)) {
    const [ca, ...chain] = path.map((name) => read(`certs/${name}.crt`));
    const crl = crls.map((name) => read(`crls/${name}.crl`));
    const expectation = { role: 'client', at: new Date('2011-04-15') } as const;
    const outcome = await failure(() =>
      new Trust({ ca, crl, requireCrl }).validate(chain.reverse(), expectation),
    );
    if (outcome === 'no error') accepted.push(title);
    else refused[title] = outcome;
  }
  return { refused, accepted };
}

/** Each limit is in docs/reference/certificates.md. */
const REFUSED_FOR_A_LIMIT = {
  '4.1.4 Valid DSA Signatures Test4': expect.stringContaining('is signed with DSA'),
  '4.1.5 Valid DSA Parameter Inheritance Test5': expect.stringContaining('is signed with DSA'),
};

test.for([true, false])(
  'with requireCrl %s, a valid path is refused only for a documented limit',
  async (requireCrl, context) => {
    const { refused, accepted } = await judge(context, true, requireCrl);
    expect(refused).toEqual(REFUSED_FOR_A_LIMIT);
    expect(accepted).toHaveLength(91);
  },
);

test('with requireCrl, every invalid path is refused, for the fault that it tests', async (context) => {
  const { refused, accepted } = await judge(context, false, true);
  expect(accepted).toEqual([]);
  const causes: [RegExp, RegExp][] = [
    [/^4\.1\.[23] |^4\.3\./, /^ERR_CERTIFICATE_UNTRUSTED/],
    [/^4\.2\./, /^ERR_CERTIFICATE_(EXPIRED|NOT_YET_VALID)/],
    [/^4\.(4\.(2|3|15|18|20)|5\.[257]|15\.[3469]) /, /^ERR_CERTIFICATE_REVOKED/],
    [/^4\.4\.21 /, /^ERR_CRL_INVALID.*signer that is refused.*revoked/],
    [/^4\.(1\.6|4\.|15\.)/, /^ERR_CRL_/],
    [/^4\.(5\.8|6\.)/, /is not a CA|path length/],
    [/^4\.7\./, /keyCertSign|cRLSign/],
    [/^4\.(8|9|10|11|12)\./, /^ERR_CERTIFICATE_CONSTRAINT.*policy/],
    [/^4\.13\./, /name constraints/],
    [/^4\.14\./, /^ERR_CERTIFICATE_REVOKED|^ERR_CRL_MISSING/],
    [/^4\.16\./, /unsupported critical extension/],
  ];
  for (const [title, outcome] of Object.entries(refused)) {
    expect.soft(outcome, title).toMatch(causes.find(([section]) => section.test(title))![1]);
  }
});

test('without it, an invalid path passes only if a CA of it has no list at all', async (context) => {
  expect((await judge(context, false, false)).accepted).toEqual([
    '4.4.1 Missing CRL Test1',
    '4.4.5 Invalid Bad CRL Issuer Name Test5',
    '4.4.6 Invalid Wrong CRL Test6',
    '4.14.26 Invalid IDP with indirectCRL Test26',
  ]);
});
