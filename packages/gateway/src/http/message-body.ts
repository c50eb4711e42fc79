import { isUtf8 } from 'node:buffer';
import type { IncomingHttpHeaders } from 'node:http';
import type { RoomMessage } from '@sealane/rooms';
import { badRequest, unsupportedMediaType } from './errors.ts';

const JSON_TYPE = /^application\/([\w.-]+\+)?json$/;
/** The second is what `curl -d` sends. */
const TEXT_TYPE = /^(text\/.*|application\/x-www-form-urlencoded)$/;

/** The media type decides what a body is. JSON is passed on as it was written. */
export function readMessage(
  body: Buffer,
  headers: IncomingHttpHeaders,
): Omit<RoomMessage, 'sender'> {
  const { 'content-type': contentType = '', 'content-encoding': encoding = 'identity' } = headers;
  if (encoding !== 'identity') throw unsupportedMediaType('send the body without Content-Encoding');

  const type = contentType.split(';')[0].trim().toLowerCase();
  const isJson = JSON_TYPE.test(type);
  // The history keeps it, and so must not hold on to a pooled buffer.
  if (!isJson && !TEXT_TYPE.test(type)) return { kind: 'binary', data: new Uint8Array(body) };

  if (!isUtf8(body)) throw badRequest('the body is not UTF-8: send it as application/octet-stream');
  return { kind: isJson ? 'json' : 'text', data: body.toString() };
}
