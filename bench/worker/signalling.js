import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';

export const HOST = '127.0.0.1';

/** The same signalling for every WebRTC server, and a blank page for a browser. Gives the URL. */
export async function serveOffers(answer) {
  const server = createServer({ keepAliveTimeout: 0 }, async (request, response) => {
    if (request.method !== 'POST') return response.setHeader('content-type', 'text/html').end();
    const sdp = await answer(await text(request));
    response.statusCode = 201;
    response.end(sdp);
  });
  await once(server.listen(0, HOST), 'listening');
  return `http://${HOST}:${server.address().port}`;
}

export async function postOffer(url, sdp) {
  const response = await fetch(`${url}/v1/peers`, { method: 'POST', body: sdp });
  return response.text();
}
