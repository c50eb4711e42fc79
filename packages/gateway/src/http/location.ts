import type { FastifyRequest } from 'fastify';

const PROXY_HEADER = /^(forwarded|via|x-real-ip|x-forwarded-.*)$/;

/**
 * The `Location` of something that a POST has made, under the path that was asked for.
 *
 * A proxy may have taken segments off the front of that path, and does not say which. Behind one,
 * the reference therefore climbs over the segments that we saw and goes down again (RFC 3986 §5.2),
 * which leaves the others in place. Any other caller gets the whole path, which it can use as it is.
 */
export function locate(id: string, request: FastifyRequest): string {
  const segments = request.originalUrl.split('?')[0].split('/');
  const path = [...segments.filter(Boolean), id].join('/');
  return cameThroughProxy(request) ? `${'../'.repeat(segments.length - 2)}${path}` : `/${path}`;
}

/** A proxy that adds no header still shows in the port of `Host`, or in nginx's HTTP/1.0. */
function cameThroughProxy({ headers, raw, socket, protocol }: FastifyRequest): boolean {
  if (raw.httpVersion === '1.0') return true;
  if (Object.keys(headers).some((name) => PROXY_HEADER.test(name))) return true;
  const host = String(headers.host ?? headers[':authority']);
  // The browser asked its page's own origin, so another `Host` is the work of a proxy.
  const { origin, 'sec-fetch-site': site } = headers;
  if (site === 'same-origin' && origin && !origin.endsWith(`//${host}`)) return true;
  const port = Number(/:(\d+)$/.exec(host)?.[1] ?? (protocol === 'https' ? 443 : 80));
  return socket.localPort !== undefined && socket.localPort !== port;
}
