import { BlockList, isIP } from 'node:net';
import {
  GeneralName,
  type GeneralSubtree,
  type Name,
  type NameConstraints,
} from '@peculiar/asn1-x509';
import { SealaneError } from '@sealane/wire';
import type { Certificate } from './certificate.ts';
import {
  attributeValues,
  COMMON_NAME,
  comparableName,
  EMAIL_ADDRESS,
  looselyComparableName,
  startsWithName,
} from './distinguished-name.ts';
import { lowerAscii, quote } from './text.ts';

const MAX_COMPARISONS = 16_384;
const HOST_NAME = /^(\*\.)?[\w-]+(\.[\w-]+)*$/;

const FORMS = [
  'dNSName',
  'iPAddress',
  'directoryName',
  'rfc822Name',
  'uniformResourceIdentifier',
  'otherName',
  'x400Address',
  'ediPartyName',
  'registeredID',
] as const;

/** `partly` is for a wildcard, and for whatever cannot be judged: it fails both kinds of list. */
type Containment = 'inside' | 'partly' | 'outside';

type Verdicts = WeakMap<Certificate, WeakMap<Certificate, SealaneError | undefined>>;

/** By certificate, and then by CA. The search for paths meets the same pair many times. */
const verdictsAsLeaf: Verdicts = new WeakMap();
const verdictsAsAuthority: Verdicts = new WeakMap();

/** RFC 5280 §4.2.1.10: the names of `certificate` against the constraints of a CA above it. */
export function checkNameConstraints(
  authority: Certificate,
  certificate: Certificate,
  isLeaf: boolean,
): void {
  const constraints = authority.fields.nameConstraints;
  if (!constraints) return;
  const verdicts = isLeaf ? verdictsAsLeaf : verdictsAsAuthority;
  const byAuthority = verdicts.get(certificate) ?? new WeakMap();
  verdicts.set(certificate, byAuthority);
  if (!byAuthority.has(authority)) {
    const problem = findViolation(constraints, certificate, isLeaf);
    byAuthority.set(authority, problem ? violation(problem, authority) : undefined);
  }
  const error = byAuthority.get(authority);
  if (error) throw error;
}

function findViolation(
  constraints: NameConstraints,
  certificate: Certificate,
  isLeaf: boolean,
): string | undefined {
  const permitted = Array.from(constraints.permittedSubtrees ?? []);
  const excluded = Array.from(constraints.excludedSubtrees ?? []);
  const names = constrainedNames(certificate, isLeaf);
  if (names.length * (permitted.length + excluded.length) > MAX_COMPARISONS) {
    return `${certificate.label} has too many names to check against`;
  }
  for (const name of names) {
    const permits = compareAll(name, permitted);
    const isPermitted = permits.length === 0 || permits.includes('inside');
    if (!isPermitted || compareAll(name, excluded).some((result) => result !== 'outside')) {
      return `${describe(name)} of ${certificate.label} is outside`;
    }
  }
  return undefined;
}

function constrainedNames({ fields }: Certificate, isLeaf: boolean): GeneralName[] {
  const names = [...fields.alternativeNames];
  if (fields.subject.length > 0) names.push(new GeneralName({ directoryName: fields.subject }));
  for (const rfc822Name of attributeValues(fields.subject, EMAIL_ADDRESS)) {
    names.push(new GeneralName({ rfc822Name }));
  }
  // Without a DNS name the common name becomes the peer's name, and must not pass for a host's.
  if (isLeaf && !names.some(({ dNSName }) => dNSName)) {
    for (const name of attributeValues(fields.subject, COMMON_NAME)) {
      if (isIP(name)) names.push(new GeneralName({ iPAddress: name }));
      else if (name.includes('.') && HOST_NAME.test(name.replace(/\.$/, ''))) {
        names.push(new GeneralName({ dNSName: name }));
      }
    }
  }
  return names;
}

function formOf(name: GeneralName): (typeof FORMS)[number] | undefined {
  return FORMS.find((form) => name[form] !== undefined);
}

/** A constraint binds only names of its own form. */
function compareAll(name: GeneralName, subtrees: readonly GeneralSubtree[]): Containment[] {
  return subtrees
    .filter(({ base }) => formOf(base) === formOf(name))
    .filter(({ base }) => base.otherName?.typeId === name.otherName?.typeId)
    .map(({ base, minimum, maximum }) =>
      minimum === 0 && maximum === undefined ? compare(name, base) : 'partly',
    );
}

function compare(name: GeneralName, base: GeneralName): Containment {
  const form = formOf(name);
  switch (form) {
    case 'dNSName':
      return compareDnsName(lowerAscii(name[form] as string), lowerAscii(base[form] as string));
    case 'iPAddress':
      return compareAddress(name[form] as string, base[form] as string);
    case 'rfc822Name':
      return compareMailbox(name[form] as string, base[form] as string);
    case 'uniformResourceIdentifier':
      return compareHost(URL.parse(name[form] as string)?.hostname ?? '', base[form] as string);
    case 'directoryName':
      return compareDirectoryName(name[form] as Name, base[form] as Name);
    default:
      return 'partly';
  }
}

function compareDirectoryName(name: Name, base: Name): Containment {
  if (startsWithName(comparableName(name), comparableName(base))) return 'inside';
  const isAlike = startsWithName(looselyComparableName(name), looselyComparableName(base));
  return isAlike ? 'partly' : 'outside';
}

function compareDnsName(name: string, base: string): Containment {
  if (!HOST_NAME.test(name)) return 'partly';
  const suffix = base.startsWith('.') ? base : `.${base}`;
  if (base === '' || name === base || name.endsWith(suffix)) return 'inside';
  return name === base.replace(/^[^.]+/, '*') ? 'partly' : 'outside';
}

function compareAddress(address: string, subnet: string): Containment {
  const [network, prefixLength] = subnet.split('/');
  const version = isIP(address);
  if (version === 0 || isIP(network) === 0 || prefixLength === undefined) return 'partly';
  if (version !== isIP(network)) return 'outside';
  const family = version === 4 ? 'ipv4' : 'ipv6';
  const range = new BlockList();
  range.addSubnet(network, Number(prefixLength), family);
  return insideIf(range.check(address, family));
}

function compareMailbox(mailbox: string, base: string): Containment {
  const [user, host, ...rest] = mailbox.split('@');
  if (host === undefined || rest.length > 0) return 'partly';
  if (!base.includes('@')) return compareHost(host, base);
  const [baseUser, baseHost] = base.split('@');
  return user === baseUser ? compareHost(host, baseHost) : 'outside';
}

/** In mailboxes and URIs, only a base with a leading dot takes in the hosts below it. */
function compareHost(host: string, base: string): Containment {
  if (!HOST_NAME.test(host) || isIP(host) || base === '') return 'partly';
  const [name, domain] = [lowerAscii(host), lowerAscii(base)];
  return insideIf(domain.startsWith('.') ? name.endsWith(domain) : name === domain);
}

function insideIf(condition: boolean): Containment {
  return condition ? 'inside' : 'outside';
}

function describe(name: GeneralName): string {
  const text = name.dNSName ?? name.iPAddress ?? name.rfc822Name ?? name.uniformResourceIdentifier;
  return text === undefined ? `the ${formOf(name)}` : `the name ${quote(text)}`;
}

function violation(problem: string, authority: Certificate): SealaneError {
  return new SealaneError(
    'ERR_CERTIFICATE_CONSTRAINT',
    `${problem} the name constraints of ${authority.label}: use a CA that may issue it`,
  );
}
