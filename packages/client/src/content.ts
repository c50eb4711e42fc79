import { decodeText, encodeText, type Kind } from '@sealane/envelope';
import { invalidArgument } from './errors.ts';
import type { Content } from './outbox.ts';

/** Bytes are copied, since a retry must send what the first attempt did. */
export function toContent(data: unknown): Content {
  if (typeof data === 'string') return { kind: 'text', payload: encodeText(data) };
  const view = data instanceof ArrayBuffer ? new Uint8Array(data) : data;
  if (ArrayBuffer.isView(view)) {
    const { buffer, byteOffset, byteLength } = view;
    return { kind: 'binary', payload: new Uint8Array(buffer, byteOffset, byteLength).slice() };
  }
  if (data instanceof Blob) throw invalidArgument('use sendFile for a Blob');
  let cause: unknown;
  try {
    const json = JSON.stringify(data);
    if (json) return { kind: 'json', payload: encodeText(json) };
  } catch (error) {
    cause = error;
  }
  throw invalidArgument('a message must be a string, bytes, or what JSON can hold', cause);
}

/** The gateway has checked JSON. Bytes get a buffer of their own, without the frame's header. */
export function fromPayload(kind: Kind, payload: Uint8Array): unknown {
  if (kind === 'binary') return payload.slice();
  const text = decodeText(payload);
  return kind === 'json' ? JSON.parse(text) : text;
}
