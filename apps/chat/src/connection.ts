export type ConnectionState =
  | { readonly name: 'connecting' }
  | { readonly name: 'connected' }
  | { readonly name: 'disconnected'; readonly reason: string };

export interface Link {
  readonly version: string;
  readonly cipherSuite: string;
  readonly group: string;
  readonly roundTripTime: number;
}

export interface ConnectionListener {
  onState(state: ConnectionState): void;
  onMessage(data: string | ArrayBuffer): void;
  onLink(link: Link): void;
}

/** The demo gateway answers each message on this channel with what protects the connection. */
export const PING_LABEL = 'sealane/ping';

const PING_INTERVAL = 2000;
const CONNECT_TIMEOUT = 15_000;
const PING_TIMEOUT = 10_000;

/** One visit to one room. Once disconnected it stays so, and the page makes another. */
export class Connection {
  readonly #peer = new RTCPeerConnection();
  readonly #room: RTCDataChannel;
  readonly #pings: RTCDataChannel;
  readonly #listener: ConnectionListener;
  #location: string | null = null;
  #timer: number | undefined;
  #pingSentAt = 0;
  #closed = false;

  constructor(room: string, listener: ConnectionListener) {
    this.#listener = listener;

    this.#room = this.#peer.createDataChannel(room);
    this.#room.binaryType = 'arraybuffer';
    this.#room.onopen = () => listener.onState({ name: 'connected' });
    this.#room.onmessage = ({ data }) => listener.onMessage(data);
    this.#room.onclose = () => this.#fail('The gateway closed the connection.');

    this.#pings = this.#peer.createDataChannel(PING_LABEL);
    this.#pings.onopen = () => this.#ping();
    this.#pings.onmessage = ({ data }) => this.#handlePong(data);

    this.#peer.onconnectionstatechange = () => {
      if (this.#peer.connectionState === 'failed') this.#fail('The connection failed.');
    };

    listener.onState({ name: 'connecting' });
    this.#after(CONNECT_TIMEOUT, () => this.#fail('No answer over UDP. A firewall may block it.'));
    this.#signal().catch((error: Error) => this.#fail(error.message));
  }

  /** Throws, with a message for the person, if the text cannot go. */
  send(text: string): void {
    if (this.#room.readyState !== 'open') throw new Error('Not connected.');
    if (new Blob([text]).size > (this.#peer.sctp?.maxMessageSize ?? 65_536)) {
      throw new Error('That message is too long to send.');
    }
    this.#room.send(text);
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    clearTimeout(this.#timer);
    this.#peer.close();
    this.#release();
  }

  async #signal(): Promise<void> {
    await this.#peer.setLocalDescription();
    // The gateway learns our address from our checks, so the offer need not wait for candidates.
    const response = await fetch('v1/peers', {
      method: 'POST',
      headers: { 'content-type': 'application/sdp' },
      body: this.#peer.localDescription?.sdp,
    }).catch(() => {
      throw new Error('The gateway cannot be reached. Is it running?');
    });
    if (!response.ok) throw new Error(`The gateway refused: ${(await response.json()).message}`);

    this.#location = response.headers.get('location');
    if (this.#closed) return this.#release();
    await this.#peer.setRemoteDescription({ type: 'answer', sdp: await response.text() });
  }

  /** Spares the gateway waiting for a timeout. If the request fails, that timeout does the job. */
  #release(): void {
    if (this.#location)
      fetch(this.#location, { method: 'DELETE', keepalive: true }).catch(() => {});
  }

  #ping(): void {
    this.#after(PING_TIMEOUT, () => this.#fail('The gateway stopped answering.'));
    this.#pingSentAt = performance.now();
    if (this.#pings.readyState === 'open') this.#pings.send('ping');
  }

  #handlePong(json: string): void {
    const roundTripTime = performance.now() - this.#pingSentAt;
    this.#listener.onLink({ ...JSON.parse(json), roundTripTime });
    this.#after(PING_INTERVAL, () => this.#ping());
  }

  /** One thing is awaited at a time, so each timer replaces the last. */
  #after(delay: number, action: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(action, delay);
  }

  #fail(reason: string): void {
    if (this.#closed) return;
    this.close();
    this.#listener.onState({ name: 'disconnected', reason });
  }
}
