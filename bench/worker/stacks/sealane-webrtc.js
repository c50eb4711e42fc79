import { load } from '../../build.js';
import { HOST, serveOffers } from '../signalling.js';
import { acceptLinks, openLinks } from './sealane-links.js';

const sealane = load('sealane');

export async function listen(options, onLink) {
  const listener = await sealane.listenWebRtc({ ...options, host: HOST });
  return serveOffers((offer) => {
    const { sdp, peer } = listener.answer(offer);
    acceptLinks(peer, onLink);
    return sdp;
  });
}

export async function connect(url, options, channels) {
  return openLinks(await sealane.connect(url, options), channels);
}
