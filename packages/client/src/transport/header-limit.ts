import { SealaneError } from '../errors.ts';

/** Common servers and proxies take a header of this length. */
export const SAFE_TOKEN_LENGTH = 4000;

const TIMEOUT = 5000;
/** For the headers that the real request had besides. */
const MARGIN = 64;
/** What Node, nginx, HAProxy and CloudFront answer to headers that are too large. */
const REFUSALS = [400, 413, 431, 494];

export function tokenTooLarge(length: number): SealaneError {
  const message = `the gateway or a proxy refuses a token of ${length} bytes: raise its limit on headers`;
  return new SealaneError('ERR_TOKEN_TOO_LARGE', message);
}

/**
 * Whether something on the way to the gateway refuses a token of this length. A page sees neither a
 * WebSocket's status nor one without CORS headers, so that looks like an outage. The difference is
 * that a request passes without the token. It asks to delete a peer that cannot exist.
 */
export async function refusesLength(base: URL, length: number): Promise<boolean> {
  const long = { authorization: `Bearer ${'x'.repeat(length + MARGIN)}` };
  // The order is irregular, so that a gateway that comes and goes is not mistaken for a limit.
  for (const isLong of [1, 0, 0, 1, 1, 0, 1, 0, 1]) {
    const isRefused = await fetch(new URL('v1/peers/-', base), {
      method: 'DELETE',
      headers: isLong ? long : {},
      signal: AbortSignal.timeout(TIMEOUT),
    }).then(
      ({ status }) => REFUSALS.includes(status),
      () => true,
    );
    if (isRefused === !isLong) return false;
  }
  return true;
}
