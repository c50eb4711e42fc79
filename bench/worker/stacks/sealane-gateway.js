import { load } from '../../build.js';
import { HOST } from '../signalling.js';
import './sealane-links.js';

const Fastify = load('fastify');
const { sealane } = load('sealane/fastify');

/** Out of reach, since all the load comes from one address and one sender. */
const LIMITS = { maxPeersPerAddress: 16_384, messagesPerSecond: 1e9, bytesPerSecond: 1e12 };

/** Every channel joins the room that its label names, so the server has no links of its own. */
export async function listen({ nats, https, ...options }) {
  const app = Fastify({ https });
  await app.register(sealane, {
    auth: { anonymous: true },
    webrtc: { ...options, host: HOST },
    limits: LIMITS,
    nats,
  });
  return app.listen({ host: HOST, port: 0 });
}
