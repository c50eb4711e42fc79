import Fastify from 'fastify';
import { RTCPeerConnection } from 'node-datachannel/polyfill';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { startProxy } from '../../packages/gateway/test/api/proxy.ts';
import { PATIENCE } from '../cli/serve-support.ts';
import { pairs } from './builds.ts';
import { eventually, joinLobby, serve } from './support.ts';

const oldSdk = pairs.filter(({ names }) => names[1] === 'today');
/** The first release's gateway does not know of escaped tokens. */
const firstGateway = pairs.filter(({ names }) => names[1].startsWith('8062602'));

test.for(oldSdk)(
  'the SDK of $names.0 deletes its peer through a proxy that strips a path',
  async (mix, context) => {
    const [sdk, gateway] = mix.builds(context);
    const proxy = await startProxy((await serve(gateway)).url);
    const { client } = await joinLobby(sdk, proxy.url, 'ada', { transport: 'webrtc' });
    client.close();
    // The peer may have closed over UDP first, and the gateway then answers 404.
    await eventually(() => proxy.answers.join()).toMatch(/^POST 201,DELETE (204|404)$/);
  },
);

test.for(firstGateway)(
  'the gateway of $names.1 takes an opaque token or refuses it, and never overlooks it',
  async (mix, context) => {
    const [sdk, gateway] = mix.builds(context);
    const authenticate = ({ token = 'anonymous' }) => !token.includes('%') && { name: token };
    const app = Fastify({ forceCloseConnections: true });
    onTestFinished(() => app.close());
    const options = { auth: { authenticate }, webrtc: { host: '127.0.0.1' } };
    await app.register(gateway.load('sealane/fastify').sealane, options);
    const url = await app.listen({ host: '127.0.0.1', port: 0 });

    function outcomeOf(transport: string, token: string) {
      const client = sdk.load('sealane/client').connect(url, {
        token,
        transport,
        RTCPeerConnection,
        WebSocket,
        rtcConfiguration: { iceServers: [], bindAddress: '127.0.0.1' },
        fallbackAfter: PATIENCE.timeout,
      });
      onTestFinished(() => client.close());
      return client.ready.then(
        () => client.name,
        ({ code }) => code,
      );
    }
    expect(await outcomeOf('webrtc', 'a/b==')).toBe('a/b==');
    expect(await outcomeOf('websocket', 'a+b')).toBe('a+b');
    expect(await outcomeOf('websocket', 'a/b==')).toBe('ERR_TOKEN_INVALID');
  },
);
