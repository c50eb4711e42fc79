import { PeerConnection } from 'node-datachannel';
import { HOST, postOffer, serveOffers } from '../signalling.js';

/** Its queue never runs dry between these, and the sender wakes seldom. */
const HIGH_WATER = 1024 * 1024;
const LOW_WATER = 256 * 1024;

class Link {
  #connection;
  #channel;
  #resume;

  constructor(connection, channel) {
    this.#connection = connection;
    this.#channel = channel;
  }

  send(bytes) {
    const wasSentAtOnce = this.#channel.sendMessageBinary(bytes);
    if (wasSentAtOnce || this.#channel.bufferedAmount() <= HIGH_WATER) return undefined;
    if (!this.#resume) {
      // Each callback costs memory, which a peer that never waits should not be charged.
      this.#channel.setBufferedAmountLowThreshold(LOW_WATER);
      this.#channel.onBufferedAmountLow(() => this.#resume());
    }
    return new Promise((resolve) => {
      this.#resume = resolve;
      if (this.#channel.bufferedAmount() <= LOW_WATER) resolve();
    });
  }

  onMessage(handler) {
    this.#channel.onMessage(handler);
  }

  isOpen() {
    return this.#channel.isOpen();
  }

  close() {
    this.#connection.close();
  }
}

export function listen(_options, onLink) {
  return serveOffers((offer) => {
    const { connection, description } = createConnection();
    connection.onDataChannel((channel) => onLink(new Link(connection, channel)));
    connection.setRemoteDescription(offer, 'offer');
    return description;
  });
}

export async function connect(url) {
  const { connection, description } = createConnection();
  const channel = connection.createDataChannel('bench');
  const opened = new Promise((resolve) => channel.onOpen(resolve));
  // Told our address, a server may begin DTLS before we have the fingerprint in its answer.
  const offer = (await description).replace(/^a=(candidate:.*|end-of-candidates)\r\n/gm, '');
  connection.setRemoteDescription(await postOffer(url, offer), 'answer');
  await opened;
  return [new Link(connection, channel)];
}

function createConnection() {
  const connection = new PeerConnection('bench', { iceServers: [], bindAddress: HOST });
  const description = new Promise((resolve) => {
    connection.onGatheringStateChange((state) => {
      if (state === 'complete') resolve(connection.localDescription().sdp);
    });
  });
  return { connection, description };
}
