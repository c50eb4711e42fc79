import { load } from '../../build.js';

const { backend } = load('sealane');

// Figures from the fallback must not pass for the addon's.
if (backend().name !== 'native' && process.env.SEALANE_NATIVE !== '0') {
  throw new Error(backend().description);
}

class Link {
  #channel;

  constructor(channel) {
    this.#channel = channel;
    this.peer = channel.peer;
  }

  send(bytes) {
    return this.#channel.send(bytes);
  }

  async onMessage(handler) {
    try {
      for await (const message of this.#channel) handler(message);
    } catch (error) {
      if (!isClose(error)) throw error;
    }
  }

  isOpen() {
    return this.#channel.state === 'open';
  }

  close() {
    this.peer.abort();
  }
}

export async function acceptLinks(peer, onLink) {
  try {
    for await (const channel of peer.channels()) onLink(new Link(channel));
  } catch (error) {
    if (!isClose(error)) throw error;
  }
}

export async function openLinks(peer, count, labelOf = () => 'bench', options = {}) {
  const channels = Array.from({ length: count }, (_, index) =>
    peer.openChannel(labelOf(index), options),
  );
  await Promise.all(channels.map(({ opened }) => opened));
  return channels.map((channel) => new Link(channel));
}

function isClose({ code }) {
  return code === 'ERR_ABORTED' || code === 'ERR_PEER_CLOSED';
}
