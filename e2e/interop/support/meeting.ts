// Brings a program in the guest and one of our peers together, whichever of them listens.
import { connect, listen, type Peer, type SealaneError } from '@sealane/runtime';
import { type DecodedChunk, decodePacket } from '@sealane/sctp';
import { expect, onTestFinished } from 'vitest';
import {
  encapsulateTo,
  GUEST,
  GUEST_6,
  GUEST_UDP_PORT,
  type GuestProgram,
  HOST,
  HOST_6,
  nextPort,
  security,
  startInGuest,
} from './guest.ts';

export type Role = 'client' | 'server';
export const ROLES: Role[] = ['client', 'server'];
/** Gives the command with which the guest listens at, or connects to, an address. */
export type Program = (role: Role, host: string, port: number) => string;

const CERTIFICATES = '-cert linux.pem -key linux.key -CAfile ca.pem';

export function openssl(flags = '', certificates = CERTIFICATES): Program {
  return (role, host, port) => {
    const address = host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
    const start =
      role === 'server'
        ? `s_server -accept ${address} -naccept 1 -Verify 1`
        : `s_client -connect ${address} -verify_hostname sealane.example`;
    return `openssl ${start} -dtls1_2 -sctp -verify_return_error ${certificates} ${flags}`;
  };
}

export function echoPeer(flags = ''): Program {
  return (role, host, port) =>
    `echo-peer ${role === 'server' ? '-l' : ''} ${flags} ${host} ${port}`;
}

export async function serveInGuest(program: Program, host: string, port: number) {
  const linux = startInGuest(program('server', host, port));
  await linux.waitFor(/^(ACCEPT|listening)/m);
  return linux;
}

export interface Meeting {
  /** That of the guest. */
  role: Role;
  program: Program;
  transport?: 'raw' | 'udp';
  ipv6?: boolean;
  /** Ours. By default `rfc6083` is `'allow'`. */
  options?: object;
}

/** `outcome` is our peer, or why the handshake failed. */
export async function attempt({ role, program, transport = 'raw', ipv6, options }: Meeting) {
  const sctpPort = nextPort();
  const chunks = { in: [] as DecodedChunk[][], out: [] as DecodedChunk[][] };
  const common = {
    ...security,
    transport,
    sctpPort: transport === 'udp' ? sctpPort : undefined,
    rfc6083: 'allow' as const,
    connectTimeout: 40_000,
    onPacket: ({ direction, sctp }) => {
      chunks[direction].push(decodePacket(Uint8Array.from(sctp)).chunks);
    },
  };
  let linux: GuestProgram;
  let outcome: Peer | SealaneError;

  if (role === 'server') {
    const host = ipv6 ? GUEST_6 : GUEST;
    linux = await serveInGuest(program, host, sctpPort);
    const port = transport === 'udp' ? GUEST_UDP_PORT : sctpPort;
    outcome = await connect({ ...common, host, port, ...options }).catch((error) => error);
  } else {
    const host = ipv6 ? HOST_6 : HOST;
    let onWarning = (_error: SealaneError) => {};
    const warned = new Promise<SealaneError>((resolve) => {
      onWarning = resolve;
    });
    const port = transport === 'udp' ? 0 : sctpPort;
    const listener = await listen({ ...common, host, port, onWarning, ...options });
    onTestFinished(() => listener.close());
    if (transport === 'udp') await encapsulateTo(listener.port);
    linux = startInGuest(program('client', host, sctpPort));
    const left = linux.exited.then(() => new Error('the guest has given up') as SealaneError);
    outcome = await Promise.race([first(listener), warned, left]);
  }
  return { linux, outcome, packets: chunks };
}

export async function meet(meeting: Meeting) {
  const { outcome: peer, ...rest } = await attempt(meeting);
  if (peer instanceof Error) throw peer;
  onTestFinished(() => peer.abort());
  return { peer, ...rest };
}

export async function first<Item>(items: AsyncIterable<Item>): Promise<Item> {
  return (await items[Symbol.asyncIterator]().next()).value;
}

async function nextText(peer: Peer) {
  return Buffer.from((await first(peer.messages())).data).toString();
}

/** One line each way with s_server or s_client. */
export async function exchangeLines(peer: Peer, linux: GuestProgram, word: string) {
  await peer.send(`${word} from Sealane\n`);
  await linux.waitFor(`${word} from Sealane\n`);
  linux.input.write(`${word} from Linux\n`);
  expect(await nextText(peer)).toBe(`${word} from Linux\n`);
}

/** Checks both what echo-peer saw, and what came back. */
export async function expectEcho(peer: Peer, linux: GuestProgram, size: number, given = {}) {
  const terms = { stream: 0, ppid: 0, ordered: true, ...given };
  const data = Buffer.alloc(size, `${size} bytes;`);
  await peer.send(data, terms);
  const echo = await first(peer.messages());
  expect({ ...echo, data: data.equals(echo.data) }).toMatchObject({ ...terms, data: true });
  const order = terms.ordered ? 'ordered' : 'unordered';
  await linux.waitFor(`stream ${terms.stream}, PPID ${terms.ppid}, ${order}, ${size} bytes`);
}

export const namesIn = (packets: DecodedChunk[][]) => packets.flat().map(({ name }) => name);

export const authsIn = (packets: DecodedChunk[][]) =>
  packets.flat().filter((chunk) => chunk.name === 'AUTH');
