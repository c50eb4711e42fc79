import { escapeUnprintable } from '@sealane/pki';
import { SealaneError } from '@sealane/wire';
import { messageOf, systemCodeOf } from '../errors.ts';

const MAX_BODY_BYTES = 64 * 1024;
const MAX_REASON_LENGTH = 300;

/** Where a gateway at `base` takes offers. */
export function offerUrl(base: string | URL): URL {
  const url = URL.canParse(String(base)) ? new URL(base) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    const message =
      "a gateway's URL starts with http:// or https://; for DTLS over SCTP pass { host, port }";
    throw new SealaneError('ERR_INVALID_ARGUMENT', message);
  }
  if (url.username || url.password) {
    const message = "a gateway's URL cannot hold credentials: pass an authorization header";
    throw new SealaneError('ERR_INVALID_ARGUMENT', message);
  }
  url.pathname = `${url.pathname.replace(/\/$/, '')}/v1/peers`;
  return url;
}

/** Leaves out the query, which may hold a token. */
export function describeUrl(url: URL): string {
  return url.origin + url.pathname;
}

/** Posts the offer and returns the answer. */
export async function exchangeDescriptions(
  url: URL,
  offer: string,
  request: { headers: Record<string, string> | undefined; signal: AbortSignal },
): Promise<string> {
  const { signal } = request;
  const headers = new Headers(request.headers);
  headers.set('content-type', 'application/sdp');
  try {
    // The answer authenticates the gateway, so it may not come from wherever a redirect points.
    const init = { method: 'POST', body: offer, headers, signal, redirect: 'manual' } as const;
    const response = await fetch(url, init);
    const { text, isWhole } = await readBody(response);
    if (!response.ok) throw refusal(url, response.status, text);
    if (isWhole) return text;
    const message = `${describeUrl(url)} answered with more than ${MAX_BODY_BYTES} bytes: is it a gateway?`;
    throw new SealaneError('ERR_SIGNALLING', message);
  } catch (cause) {
    signal.throwIfAborted();
    throw cause instanceof SealaneError ? cause : unreachable(url, cause);
  }
}

async function readBody(response: Response): Promise<{ text: string; isWhole: boolean }> {
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of response.body ?? []) {
    chunks.push(chunk);
    length += chunk.length;
    if (length > MAX_BODY_BYTES) break;
  }
  const text = Buffer.concat(chunks).toString('utf8', 0, MAX_BODY_BYTES);
  return { text, isWhole: length <= MAX_BODY_BYTES };
}

function refusal(url: URL, status: number, body: string): SealaneError {
  const isRedirect = status >= 300 && status < 400;
  const reason = isRedirect ? 'redirects are not followed, so pass the final URL' : reasonIn(body);
  const message = `${describeUrl(url)} answered ${status}${reason && `: ${reason}`}`;
  return new SealaneError('ERR_SIGNALLING', message, { cause: { status, body } });
}

/** A gateway's errors are JSON with a `message`. A proxy's may be anything. */
function reasonIn(body: string): string {
  let reason = body;
  try {
    const { message } = JSON.parse(body);
    if (typeof message === 'string') reason = message;
  } catch {
    // The text is its own reason.
  }
  return escapeUnprintable(reason.trim().slice(0, MAX_REASON_LENGTH));
}

function unreachable(url: URL, cause: unknown): SealaneError {
  // fetch says only that it failed, and keeps the reason in `cause`.
  const inner = (cause instanceof Error && cause.cause) || cause;
  const reason = systemCodeOf(inner) ?? messageOf(inner);
  const message = `cannot reach ${describeUrl(url)} (${reason}): check the URL, and that the gateway is running`;
  return new SealaneError('ERR_UNREACHABLE', message, { cause });
}
