// A peer that holds the keys and breaks the rules. Its transcript follows what it really sends, so
// only the check under test stands between it and a connection.

import { onTestFinished, vi } from 'vitest';
import { HandshakeLayer } from '../src/handshake/layer.ts';
import {
  type ClientHello,
  decodeClientHello,
  decodeServerHello,
  encodeClientHello,
  encodeServerHello,
  type ServerHello,
} from '../src/handshake/messages/hello.ts';
import { HandshakeType } from '../src/handshake/messages/message.ts';
import { Transcript } from '../src/handshake/transcript.ts';
import type { Role } from './pair.ts';

export type MessageName = keyof typeof HandshakeType;
export type Message = { type: number; body: Uint8Array };
/** Gives the messages to send in place of one. */
export type Rewrite = (message: Message, layer: HandshakeLayer) => Message[];

const addMessage = HandshakeLayer.prototype.addMessage;
const addToTranscript = Transcript.prototype.add;

/** Lasts until the test ends. Returns a way to reach the handshake layer of that side. */
export function misbehave(role: Role, rewrite: Rewrite = (message) => [message]) {
  let layer: HandshakeLayer;
  vi.spyOn(HandshakeLayer.prototype, 'addMessage').mockImplementation(function (
    this: HandshakeLayer,
    type,
    body,
  ): any {
    if (this.settings.role !== role) return addMessage.call(this, type, body);
    layer = this;
    return rewrite({ type, body }, this).map((sent) => addMessage.call(this, sent.type, sent.body));
  });
  vi.spyOn(Transcript.prototype, 'add').mockImplementation(function (this: Transcript, messages) {
    for (const message of [messages].flat()) addToTranscript.call(this, message);
  });
  onTestFinished(() => void vi.restoreAllMocks());
  return () => layer;
}

/** Rewrites the `occurrence`th message of one type. */
export function on(name: MessageName, rewrite: Rewrite, occurrence = 1): Rewrite {
  const counts = new WeakMap<HandshakeLayer, number>();
  return (message, layer) => {
    if (message.type !== HandshakeType[name]) return [message];
    counts.set(layer, (counts.get(layer) ?? 0) + 1);
    return counts.get(layer) === occurrence ? rewrite(message, layer) : [message];
  };
}

export function edit(name: MessageName, change: (body: Uint8Array) => Uint8Array, occurrence = 1) {
  return on(name, ({ type, body }) => [{ type, body: change(body.slice()) }], occurrence);
}

export function overwrite(name: MessageName, offset: number, ...bytes: number[]) {
  return edit(name, (body) => {
    body.set(bytes, offset);
    return body;
  });
}

export function flipLastBit(name: MessageName) {
  return edit(name, (body) => body.with(-1, body.at(-1)! ^ 1));
}

type Change<Hello> = (hello: { -readonly [Field in keyof Hello]: Hello[Field] }) => unknown;

export function editClientHello(change: Change<ClientHello>, occurrence = 1) {
  const rewrite = (body: Uint8Array) => {
    const hello = decodeClientHello(body);
    change(hello);
    return encodeClientHello(hello);
  };
  return edit('ClientHello', rewrite, occurrence);
}

export function editServerHello(change: Change<ServerHello>, occurrence = 1) {
  const rewrite = (body: Uint8Array) => {
    const hello = decodeServerHello(body);
    change(hello);
    return encodeServerHello(hello);
  };
  return edit('ServerHello', rewrite, occurrence);
}

/** Sends one message after the handshake, as a flight of its own. */
export function sendLate(layer: HandshakeLayer, name: MessageName, body: Uint8Array) {
  layer.addMessage(HandshakeType[name], body);
  layer.sendFlight('ack');
}
