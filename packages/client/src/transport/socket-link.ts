import { ESCAPED_TOKEN, FIRST_REFUSAL_CODE, PROTOCOL } from '@sealane/envelope';
import { disconnected, errorFrom, unreachable } from '../errors.ts';
import { ignore } from '../support.ts';
import type { Link, LinkListener, Target } from './link.ts';

/** What is used of a `WebSocket`, so that this compiles with and without the DOM's types. */
interface Socket {
  binaryType: string;
  readonly bufferedAmount: number;
  onopen(): void;
  onerror(): void;
  onmessage(event: { data: ArrayBuffer }): void;
  onclose(event: { code: number; reason: string }): void;
  send(data: Uint8Array): void;
  close(): void;
}

export type SocketClass = new (url: string, protocols: string[]) => Socket;

/** A subprotocol allows few characters. A JWT has no others, and so goes as it is. */
export function escapeToken(token: string): string {
  return token.replace(/[^\w.~+-]/g, (char) => `%${char.charCodeAt(0).toString(16)}`);
}

export function openSocketLink(
  WebSocket: SocketClass,
  target: Target,
  listener: LinkListener,
): Link {
  const token = target.token();
  const url = new URL('v1/socket', target.base).href.replace('http', 'ws');
  const protocols = [PROTOCOL];
  if (token) {
    // A browser can set no other header, and a URL would be logged.
    const escaped = escapeToken(token);
    protocols.push(`bearer.${escaped}`);
    if (escaped !== token) protocols.push(ESCAPED_TOKEN);
  }
  const socket = new WebSocket(url, protocols);
  let lost = unreachable;
  socket.binaryType = 'arraybuffer';
  socket.onopen = () => {
    lost = () => disconnected();
  };
  socket.onerror = ignore;
  socket.onmessage = ({ data }) => listener.onPart('reliable', new Uint8Array(data));
  socket.onclose = ({ code, reason }) =>
    listener.onClose(
      code < FIRST_REFUSAL_CODE
        ? lost()
        : errorFrom({ code: reason, message: `the gateway said ${reason}` }),
    );
  return {
    transport: 'websocket',
    bufferedAmount: () => socket.bufferedAmount,
    send: (_lane, part) => socket.send(part),
    close: () => socket.close(),
  };
}
