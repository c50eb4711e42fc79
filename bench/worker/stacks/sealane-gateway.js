import Fastify from 'fastify';
import { sealane } from 'sealane/fastify';
import { HOST } from '../signalling.js';

/** Every channel joins the room that its label names, so the server has no links of its own. */
export async function listen(options) {
  const app = Fastify();
  await app.register(sealane, { webrtc: { ...options, host: HOST } });
  return app.listen({ host: HOST, port: 0 });
}
