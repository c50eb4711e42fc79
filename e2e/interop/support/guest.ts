// Runs programs in the guest that boot.ts has started.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createCertificateAuthority, issueCertificate } from '@sealane/runtime';
import { afterAll, beforeAll, beforeEach, expect, onTestFailed, onTestFinished, vi } from 'vitest';
import { missingPeer } from '../../support/peers.ts';

export const HOST = '192.0.2.1';
export const GUEST = '192.0.2.2';
export const HOST_6 = '2001:db8::1';
export const GUEST_6 = '2001:db8::2';
/** Where the guest's kernel takes SCTP inside UDP. */
export const GUEST_UDP_PORT = 9899;
const COMMAND_PORT = 7000;

export const authority = await createCertificateAuthority();
const ours = await issueCertificate(authority, { names: ['sealane.example', HOST, HOST_6] });
const theirs = await issueCertificate(authority, { names: ['linux.example', GUEST, GUEST_6] });
export const security = { ...ours, ca: authority.cert };
/** The same as files. */
export const files = { cert: '', key: '', ca: '' };

let lastPort = 3867;
/** An SCTP port that no other test has used. */
export const nextPort = () => ++lastPort;

/** Call it at the top of each file. The guest gets ca.pem, linux.pem and linux.key. */
export function useGuest() {
  const obstacle = process.env.SEALANE_GUEST_OBSTACLE;
  if (obstacle) {
    beforeEach((context) => missingPeer(context, obstacle));
    return;
  }
  let folder: string;
  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), 'sealane-'));
    for (const name of ['cert', 'key', 'ca']) {
      files[name] = join(folder, `${name}.pem`);
      writeFileSync(files[name], security[name]);
    }
    await upload('ca.pem', authority.cert);
    await upload('linux.pem', theirs.cert);
    await upload('linux.key', theirs.key);
  });
  afterAll(() => rmSync(folder, { recursive: true }));
}

function open(command: string) {
  const socket = connect({ host: GUEST, port: COMMAND_PORT, noDelay: true });
  let output = '';
  socket.setEncoding('latin1').on('data', (text) => {
    output += text;
  });
  // A program that exits with input unread resets the connection.
  socket.on('error', () => {});
  socket.write(`${command}\n`);
  const exited = new Promise((resolve) => socket.on('close', resolve)).then(() =>
    Number(/\[exit (\d+)\]\n$/.exec(output)?.[1]),
  );
  return { socket, exited, output: () => output };
}

/** Runs a shell command that must succeed, and gives its output. */
export async function inGuest(command: string, input = '') {
  const { socket, exited, output } = open(command);
  socket.end(input);
  expect(await exited, `${command}\n${output()}`).toBe(0);
  return output().replace(/^pid \d+\n|\[exit 0\]\n$/g, '');
}

export const upload = (name: string, contents: string) => inGuest(`cat >${name}`, contents);

/** Starts a program that does not outlive the test. */
export function startInGuest(command: string) {
  const { socket, exited, output } = open(`exec ${command}`);
  const waitFor = (expected: string | RegExp) =>
    vi.waitFor(() => expect(output()).toMatch(expected), { timeout: 45_000, interval: 20 });
  onTestFailed(() => console.error(`${command}\n${output().slice(-3000)}`));
  onTestFinished(async () => {
    if (socket.closed) return;
    await waitFor(/^pid \d+\n/);
    await inGuest(`kill -KILL ${/\d+/.exec(output())?.[0]} || true`);
    await exited;
  });
  return { input: socket, exited, output, waitFor };
}

export type GuestProgram = ReturnType<typeof startInGuest>;

/** Until the test ends, associations that the guest begins go inside UDP, to this port. */
export async function encapsulateTo(port: number) {
  await inGuest(`sysctl -w net.sctp.encap_port=${port}`);
  onTestFinished(async () => void (await inGuest('sysctl -w net.sctp.encap_port=0')));
}
