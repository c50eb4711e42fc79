import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { type Channel, connect, listenWebRtc, type WebRtcListenOptions } from '@sealane/runtime';
import { RTCPeerConnection as DataChannelConnection } from 'node-datachannel/polyfill';
import type { Browser } from 'puppeteer-core';
import { expect, type TestContext } from 'vitest';
import { Connection, RTCPeerConnection as WeriftConnection } from 'werift';
import { digest } from '../../packages/session/test/rig.ts';
import { EchoPeer } from './echo-peer.ts';

type Methods = Omit<EchoPeer, 'connection' | 'channels' | 'adopt'>;

/** Calls a method of an EchoPeer, wherever it runs. */
export type Remote = <Name extends keyof Methods>(
  name: Name,
  ...args: Parameters<Methods[Name]>
) => Promise<Awaited<ReturnType<Methods[Name]>>>;

export type StartRemote = (context: TestContext) => Promise<Remote>;

export const BUNDLE_POLICIES = ['balanced', 'max-compat', 'max-bundle'] as const;
export type BundlePolicy = (typeof BUNDLE_POLICIES)[number];

export async function inBrowser(
  context: TestContext,
  browser: Browser,
  bundlePolicy: BundlePolicy = 'balanced',
): Promise<Remote> {
  const page = await browser.newPage();
  context.onTestFinished(() => page.close());
  const connection = `new RTCPeerConnection(${JSON.stringify({ bundlePolicy })})`;
  await page.evaluate(`void (globalThis.peer = new (${EchoPeer})(${connection}))`);
  return (name, ...args) => page.evaluate(`peer.${name}(...${JSON.stringify(args)})`) as any;
}

function inProcess(context: TestContext, connection: unknown): Remote {
  const peer: any = new EchoPeer(connection);
  context.onTestFinished(() => peer.close());
  return async (name, ...args) => peer[name](...args);
}

export const nodeDataChannel: StartRemote = async (context) =>
  inProcess(context, new DataChannelConnection({ iceServers: [], bindAddress: '127.0.0.1' }));

export const werift: StartRemote = async (context) => {
  // Otherwise it falls back to a public STUN server, even with no iceServers.
  (Connection.prototype as any).applyStunTurnServersFromOptions = () => {};
  const loopbackOnly = {
    iceUseIpv4: false,
    iceUseIpv6: false,
    iceAdditionalHostAddresses: ['127.0.0.1'],
  };
  return inProcess(context, new WeriftConnection({ iceServers: [], ...loopbackOnly }));
};

export interface JoinOptions extends WebRtcListenOptions {
  editOffer?: (sdp: string) => string;
  editAnswer?: (sdp: string) => string | Promise<string>;
}

/** Has the remote peer open a channel labelled `first` and make an offer to a new listener. */
export async function signal(context: TestContext, remote: Remote, options: JoinOptions = {}) {
  const { editOffer = String, editAnswer = String, ...listenOptions } = options;
  const listener = await listenWebRtc({ host: '127.0.0.1', ...listenOptions });
  await remote('open', 'first');
  const { sdp, peer } = listener.answer(editOffer(await remote('offer')));
  context.onTestFinished(() => {
    peer.abort();
    return listener.close();
  });
  await remote('accept', await editAnswer(sdp));
  return peer;
}

/** As `signal`, and waits until the first channel is open at both ends. */
export async function join(context: TestContext, remote: Remote, options: JoinOptions = {}) {
  const peer = await signal(context, remote, options);
  const channels = peer.channels();
  const nextChannel = async (): Promise<Channel> => (await channels.next()).value;
  const first = await nextChannel();
  await untilChannelIs(remote, 'first', 'open');
  return { peer, first, nextChannel };
}

/** Has our client make the offer, to a stand-in gateway that passes it to the remote peer. */
export async function call(context: TestContext, remote: Remote) {
  const server = createServer(async (request, response) => {
    const answer = await remote('answer', await text(request));
    response.writeHead(201, { 'content-type': 'application/sdp', connection: 'close' }).end(answer);
  });
  context.onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const peer = await connect(`http://127.0.0.1:${(server.address() as AddressInfo).port}/`);
  context.onTestFinished(() => peer.abort());
  return peer;
}

export function untilChannelIs(remote: Remote, label: string, state: 'open' | 'closed') {
  const read = async () => (await remote('describe', label))?.readyState;
  return expect.poll(read, { timeout: 20_000, interval: 20 }).toBe(state);
}

export async function expectEchoes(channel: Channel, messages: readonly (string | Uint8Array)[]) {
  for (const message of messages) {
    await channel.send(message);
    expect(digest((await channel.receive())!)).toBe(digest(message));
  }
}
