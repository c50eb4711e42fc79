import { type Client, connect, type Message, type Room, type SealaneError } from '@sealane/client';
import { fetchToken, readSecurity } from './demo.ts';
import { receiveFile, sendFile } from './files.ts';
import { Typing } from './typing.ts';
import { showMembers, showTypists } from './views/members.ts';
import { RoundTripPlot } from './views/plot.ts';
import { showSecurity, showStatus } from './views/status.ts';
import type { Transcript } from './views/transcript.ts';
import { showUntilSent } from './views/unsent.ts';

/** One name in one room, through any number of connections. */
export class Visit {
  readonly name: string;
  readonly roomName: string;
  hasEnded = false;
  readonly #transcript: Transcript;
  readonly #client: Client;
  readonly #room: Room;
  readonly #typing: Typing;
  readonly #plot = new RoundTripPlot();

  constructor(name: string, roomName: string, transcript: Transcript) {
    this.name = name;
    this.roomName = roomName;
    this.#transcript = transcript;
    this.#client = connect('.', { token: () => fetchToken(name) });
    this.#room = this.#client.join(roomName, { history: true });
    this.#typing = new Typing(this.#client, roomName, showTypists);
    this.#watchClient();
    this.#watchRoom();
    this.#showConnection();
  }

  /** Resolves once the gateway has the message, which then comes back like any other. */
  say(text: string): Promise<unknown> {
    this.#typing.set(false);
    const sent = this.#room.send(signature(this.name) + text);
    showUntilSent(text, sent);
    return sent;
  }

  setTyping(isTyping: boolean): void {
    this.#typing.set(isTyping);
  }

  share(file: File): void {
    this.#transcript.addFile(this.name, 'self', sendFile(this.#room, file));
  }

  end(): void {
    this.#client.close();
  }

  #watchClient(): void {
    this.#client.on('state', ({ error }) => this.#showConnection(error));
    this.#client.on('roundTripTime', (time) => this.#plot.add(time));
  }

  #watchRoom(): void {
    const room = this.#room;
    const transcript = this.#transcript;
    room.on('message', (message) => this.#showMessage(message));
    room.on('file', (file) => transcript.addFile(file.sender.name, 'other', receiveFile(file)));
    room.on('members', (members) => showMembers(members, room.self));
    room.on('gap', () =>
      transcript.addWarning('Messages may be missing here: the gateway no longer has them.'),
    );
    room.on('close', (error) => {
      this.hasEnded = true;
      this.#client.close();
      this.#showConnection(error);
    });
    // A failure comes as the event above too.
    room.ready.then(
      () => transcript.endHistory(room.name),
      () => {},
    );
  }

  #showConnection(error?: SealaneError): void {
    const { state, transport, peerConnection } = this.#client;
    showStatus(state, transport, error);
    if (peerConnection) readSecurity(peerConnection, showSecurity);
    if (state === 'connected') return;
    showMembers([], undefined);
    this.#plot.interrupt();
  }

  #showMessage(message: Message): void {
    const { sender, replayed } = message;
    // Unlike `own`, the name still holds after a reload.
    const from = sender.name === this.name ? 'self' : 'other';
    this.#transcript.addMessage(sender.name, from, textOf(message), replayed);
    if (!replayed) this.#typing.forget(sender.name);
  }
}

/** A stock channel is told no sender, so the text names one. */
function signature(name: string): string {
  return `${name}: `;
}

/** A signature is dropped only if it is true: the author shown is always the gateway's word. */
function textOf({ kind, data, sender }: Message): string {
  if (kind === 'binary') return `[${data.length} bytes]`;
  if (kind === 'json') return JSON.stringify(data);
  const prefix = signature(sender.name);
  return data.startsWith(prefix) ? data.slice(prefix.length) : data;
}
