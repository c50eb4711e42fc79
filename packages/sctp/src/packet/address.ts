// The IPv4 and IPv6 Address parameters (RFC 9260 §3.3.2.1), to and from the text of a Route.
import { encodeUint16List, type Parameter, ParameterType, readUint16List } from './parameter.ts';

const IPV4 = /^((25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(\.(?!$)|$)){4}$/;
const IPV6_GROUPS = 8;

export function isIpv6(host: string): boolean {
  return host.includes(':');
}

/** The one spelling of an IP address (RFC 5952), or undefined if this is none. */
export function canonicalAddress(host: string): string | undefined {
  if (IPV4.test(host)) return host;
  const url = `http://[${host}]`;
  return /^[\da-f:.]+$/i.test(host) && URL.canParse(url)
    ? new URL(url).hostname.slice(1, -1)
    : undefined;
}

/** Of a canonical address. */
export function encodeAddress(host: string): Parameter {
  if (!isIpv6(host)) {
    return { type: ParameterType.ipv4Address, value: Uint8Array.from(host.split('.'), Number) };
  }
  const [head, tail = []] = host.split('::').map((half) => (half ? half.split(':') : []));
  const zeros = new Array<string>(IPV6_GROUPS - head.length - tail.length).fill('0');
  const groups = [...head, ...zeros, ...tail].map((group) => Number.parseInt(group, 16));
  return { type: ParameterType.ipv6Address, value: encodeUint16List(groups) };
}

export function isAddressParameter({ type, value }: Parameter): boolean {
  if (type === ParameterType.ipv4Address) return value.length === 4;
  return type === ParameterType.ipv6Address && value.length === 2 * IPV6_GROUPS;
}

export function readAddress(parameter: Parameter | undefined): string | undefined {
  if (!parameter || !isAddressParameter(parameter)) return undefined;
  if (parameter.type === ParameterType.ipv4Address) return parameter.value.join('.');
  const groups = readUint16List(parameter.value).map((group) => group.toString(16));
  return canonicalAddress(groups.join(':'));
}

export function readAddresses(parameters: readonly Parameter[]): string[] {
  return parameters.flatMap((parameter) => readAddress(parameter) ?? []);
}
