import { once } from 'node:events';
import type { Channel } from '@sealane/runtime';
import { expect, onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { type GatewayOptions, signToken, type TokenOptions } from '../../src/index.ts';
import { PATIENCE, startGateway } from '../support.ts';

export const secret = 'a secret for tests, of 32 bytes!';
export const ALL = { publish: ['*'], subscribe: ['*'] };

export const OFFER = `v=0
o=- 1 2 IN IP4 127.0.0.1
s=-
t=0 0
a=group:BUNDLE 0
m=application 9 UDP/DTLS/SCTP webrtc-datachannel
c=IN IP4 0.0.0.0
a=ice-ufrag:abcd
a=ice-pwd:abcdefghijklmnopqrstuvwx
a=fingerprint:sha-256 ${Array(32).fill('AB').join(':')}
a=setup:actpass
a=mid:0
a=sctp-port:5000
`.replaceAll('\n', '\r\n');

export function tokenFor(sub: string, more: Partial<TokenOptions> = {}) {
  return signToken({ secret, sub, ...ALL, ...more });
}

export function bearer(token?: string): Record<string, string> {
  return token === undefined ? {} : { authorization: `Bearer ${token}` };
}

export async function refusalOf(pending: Response | Promise<Response>) {
  const response = await pending;
  const body = (await response.json()) as { code: string; message: string };
  return { status: response.status, ...body };
}

/** Sends back what it gets. */
export async function echo(channel: Channel) {
  for await (const message of channel) await channel.send(message);
}

/** A gateway that takes the tokens of `tokenFor`, with a client for each of its routes. */
export async function startApi(
  options: Partial<GatewayOptions> = {},
  prepare?: Parameters<typeof startGateway>[1],
) {
  const auth = { jwt: { secret }, certificates: [{ name: 'alice.example', ...ALL }] };
  const gateway = await startGateway({ auth, ...options }, prepare);
  const { app, url } = gateway;

  const call = (method: string, path: string, token?: string, headers = {}, body?: any) =>
    fetch(new URL(path, url), { method, headers: { ...bearer(token), ...headers }, body });
  const roomPath = (room: string, rest: string) => `/v1/rooms/${encodeURIComponent(room)}/${rest}`;

  const api = {
    ...gateway,
    call,
    offer: (token?: string, headers = {}) =>
      call('POST', '/v1/peers', token, { 'content-type': 'application/sdp', ...headers }, OFFER),
    publish: (room: string, token: string | undefined, body: any, headers = {}) =>
      call('POST', roomPath(room, 'messages'), token, headers, body),
    members: (room: string, token?: string) => call('GET', roomPath(room, 'members'), token),
    events: (room: string, token?: string, headers = {}) =>
      call('GET', roomPath(room, 'events'), token, headers),
    follow: async (room: string, token?: string, headers = {}) =>
      readEvents(await api.events(room, token, headers)),
    browse: (token: string) => gateway.connectOver('webrtc', { headers: bearer(token) }),

    socket(token?: string, headers = {}) {
      const protocols = ['sealane.v1', ...(token ? [`bearer.${token}`] : [])];
      const socket = new WebSocket(`${url.replace('http', 'ws')}/v1/socket`, protocols, {
        headers,
      });
      onTestFinished(() => socket.terminate());
      const closed = new Promise((resolve) => {
        socket.on('error', ({ message }) => resolve(message));
        socket.on('close', (code, reason) => resolve(`${code} ${reason}`));
      });
      return { socket, closed, welcomed: () => once(socket, 'message') };
    },

    async untilMembers(room: string, count: number) {
      const token = await tokenFor('observer');
      const list = async () => ((await (await api.members(room, token)).json()) as any).members;
      await expect.poll(list, PATIENCE).toHaveLength(count);
    },

    async metric(series: string) {
      const lines = (await app.sealane.metrics()).split('\n');
      const line = lines.find((each) => each.startsWith(`${series} `));
      return line === undefined ? undefined : Number(line.slice(series.length));
    },
    refusals: (code: string) => api.metric(`sealane_refusals_total{code="${code}"}`),
  };
  return api;
}

/** Parses as the HTML standard does (§9.2.6), so that a stray CR or LF would show. */
export function readEvents(response: Response) {
  expect(response.status).toBe(200);
  const reader = response.body!.pipeThrough(new TextDecoderStream()).getReader();
  const lines: string[] = [];
  let rest = '';
  let lastId: string | undefined;

  async function readEvent(): Promise<{ event: string; id?: string; data: any } | undefined> {
    let event = 'message';
    const data = [];
    for (;;) {
      while (lines.length === 0) {
        const { done, value } = await reader.read();
        if (done) return undefined;
        lines.push(...(rest + value).split(/\r\n|\r|\n/));
        rest = lines.pop()!;
      }
      const line = lines.shift()!;
      if (line === '' && data.length)
        return { event, id: lastId, data: JSON.parse(data.join('\n')) };
      const [, field, value] = /^([^:]*):? ?(.*)$/s.exec(line)!;
      if (field === 'event') event = value;
      if (field === 'data') data.push(value);
      if (field === 'id') lastId = value;
    }
  }

  return {
    close: () => reader.cancel(),
    read: readEvent,
    /** The next event that is not about presence. */
    async next() {
      let next = await readEvent();
      while (next?.event === 'joined' || next?.event === 'left') next = await readEvent();
      return next;
    },
  };
}
