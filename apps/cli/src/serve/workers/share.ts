import { format, parse } from 'node:path';
import type { Configuration } from '../configuration/configuration.ts';
import type { Addresses } from '../node.ts';

export interface Replacement {
  /** 2 for the first replacement. */
  readonly life: number;
  /** Kept, even where they were picked as free ports. */
  readonly addresses: Addresses;
}

/** The configuration of one worker: its own UDP ports, and its own capture file. */
export function shareOf(
  configuration: Configuration,
  index: number,
  replacement?: Replacement,
): Configuration {
  const { webrtc, sctp, pcap } = configuration.values;
  const own = (first: number): number => (first === 0 ? 0 : first + index);
  const announce = webrtc.announce?.map(({ host, port }) => ({ host, port: port && own(port) }));
  const suffix = replacement ? `-${index + 1}-${replacement.life}` : `-${index + 1}`;
  const values = {
    ...configuration.values,
    webrtc: { ...webrtc, announce, port: replacement?.addresses.webrtcPort ?? own(webrtc.port) },
    sctp: { ...sctp, port: replacement?.addresses.sctpPort ?? own(sctp.port) },
    pcap: pcap && withSuffix(pcap, suffix),
  };
  return { ...configuration, values };
}

function withSuffix(path: string, suffix: string): string {
  const { dir, name, ext } = parse(path);
  return format({ dir, name: name + suffix, ext });
}
