import { load } from '../../build.js';

const sealane = load('sealane');

const LANES = { reliable: {}, unreliable: { ordered: false, maxRetransmits: 0 }, files: {} };
const ABNORMAL_CLOSURE = 1006;

/**
 * To the SDK this is a WebSocket, and to the gateway it is an SDK's WebRTC connection. It carries the
 * SDK on Sealane's own WebRTC, of which a process can hold thousands, and which obeys a virtual clock.
 */
export class ChannelSocket {
  #channel;
  #closing = new AbortController();

  constructor(url, [protocol]) {
    const gateway = url.replace('ws', 'http').replace('/v1/socket', '');
    const closed = () => this.onclose({ code: ABNORMAL_CLOSURE });
    this.#run(gateway, protocol).then(closed, closed);
  }

  async #run(gateway, protocol) {
    const peer = await sealane.connect(gateway, { signal: this.#closing.signal });
    [this.#channel] = Object.entries(LANES).map(([label, delivery]) =>
      peer.openChannel(label, { protocol, ...delivery }),
    );
    this.onopen();
    for await (const data of this.#channel) this.onmessage({ data });
  }

  get bufferedAmount() {
    return this.#channel.bufferedAmount;
  }

  send(part) {
    this.#channel.send(part).catch(() => this.close());
  }

  close() {
    this.#closing.abort();
    this.#channel?.peer.abort();
  }

  terminate() {
    this.close();
  }
}
