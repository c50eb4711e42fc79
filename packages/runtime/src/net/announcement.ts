import { invalidArgument } from '@sealane/wire';
import { canonicalAddress, formatAddress, WILDCARDS, withoutBrackets } from './addresses.ts';

const MAX_PORT = 0xffff;

/** Where peers are told to reach a listener. Without a port, it is the listener's own. */
export interface Announcement {
  readonly host: string;
  readonly port?: number | undefined;
}

export function parseAnnouncement(text: string): Announcement {
  const [, address = text, digits] = /^(\[.*\]|[^:]*):(\d+)$/.exec(text) ?? [];
  const host = canonicalAddress(withoutBrackets(address));
  const port = digits === undefined ? undefined : Number(digits);
  const isUsable = host !== undefined && !WILDCARDS.includes(host);
  if (isUsable && (port === undefined || (port > 0 && port <= MAX_PORT))) return { host, port };
  throw invalidArgument(
    `cannot announce ${JSON.stringify(text)}: give an IP address that peers can reach, with or without a port`,
  );
}

export function formatAnnouncement({ host, port }: Announcement): string {
  return port === undefined ? host : formatAddress(host, port);
}
