import { load } from '../../build.js';
import { HOST } from '../signalling.js';
import { acceptLinks, openLinks } from './sealane-links.js';

const sealane = load('sealane');

/** The address carries the client's certificate too. Only the client starts rekeys. */
export async function listen(_options, onLink) {
  const authority = await sealane.createCertificateAuthority();
  const issue = async (name) => ({
    ...(await sealane.issueCertificate(authority, { names: [name] })),
    ca: authority.cert,
  });
  const listener = await sealane.listen({ ...(await issue(HOST)), host: HOST, port: 0 });
  acceptPeers(listener, onLink);
  return { ...(await issue('client.example')), host: HOST, port: listener.port };
}

export async function connect(address, options, channels) {
  return openLinks(await sealane.connect({ ...address, ...options }), channels);
}

async function acceptPeers(listener, onLink) {
  for await (const peer of listener) acceptLinks(peer, onLink);
}
