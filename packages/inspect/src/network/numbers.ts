/** The LINKTYPE values of a capture's header. */
export const LinkType = {
  null: 0,
  ethernet: 1,
  rawOnBsd: 12,
  rawOnOpenBsd: 14,
  raw: 101,
  loop: 108,
  linuxCooked: 113,
  ipv4: 228,
  ipv6: 229,
  sctp: 248,
  linuxCooked2: 276,
} as const;

export const IpProtocol = { tcp: 6, udp: 17, sctp: 132 } as const;

export const IPV4_HEADER_LENGTH = 20;
export const IPV6_HEADER_LENGTH = 40;
