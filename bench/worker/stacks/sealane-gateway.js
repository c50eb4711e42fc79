import Fastify from 'fastify';
import { sealane } from 'sealane/fastify';
import { HOST } from '../signalling.js';

/** Out of reach, since all the load comes from one address and one sender. */
const LIMITS = { maxPeersPerAddress: 16_384, messagesPerSecond: 1e9, bytesPerSecond: 1e12 };

/** Every channel joins the room that its label names, so the server has no links of its own. */
export async function listen({ nats, ...options }) {
  const app = Fastify();
  await app.register(sealane, {
    auth: { anonymous: true },
    webrtc: { ...options, host: HOST },
    limits: LIMITS,
    nats,
  });
  return app.listen({ host: HOST, port: 0 });
}
