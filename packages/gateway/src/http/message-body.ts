import { isUtf8 } from 'node:buffer';
import type { IncomingHttpHeaders } from 'node:http';
import { badRequest, unsupportedMediaType } from './errors.ts';

const JSON_TYPE = /^application\/([\w.-]+\+)?json$/;
/** The second is what `curl -d` sends. */
const TEXT_TYPE = /^(text\/.*|application\/x-www-form-urlencoded)$/;

type Content = { kind: 'text' | 'json'; data: string } | { kind: 'binary'; data: Uint8Array };

/** The media type decides what a body is. JSON is checked, and passed on as it was written. */
export function readMessage(body: Buffer, headers: IncomingHttpHeaders): Content {
  const { 'content-type': contentType = '', 'content-encoding': encoding = 'identity' } = headers;
  if (encoding !== 'identity') throw unsupportedMediaType('send the body without Content-Encoding');

  const type = contentType.split(';')[0].trim().toLowerCase();
  const isJson = JSON_TYPE.test(type);
  // The history keeps it, and so must not hold on to a pooled buffer.
  if (!isJson && !TEXT_TYPE.test(type)) return { kind: 'binary', data: new Uint8Array(body) };

  if (!isUtf8(body)) throw badRequest('the body is not UTF-8: send it as application/octet-stream');
  const data = body.toString();
  if (!isJson) return { kind: 'text', data };
  try {
    JSON.parse(data);
  } catch {
    throw badRequest('the body is not JSON');
  }
  return { kind: 'json', data };
}
