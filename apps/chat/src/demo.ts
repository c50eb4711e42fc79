// What `sealane serve --demo` offers beyond a gateway.

export interface Security {
  readonly version: string;
  readonly cipherSuite: string;
  readonly group: string;
}

/** Stands in for a login: the demo signs a token for any name. */
export async function fetchToken(name: string): Promise<string> {
  const response = await fetch('demo/token', {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ name }),
  });
  const { token, message } = await response.json();
  if (!response.ok) throw new Error(message);
  return token;
}

/** Asks the gateway what protects the connection, which browsers tell only in part. */
export function readSecurity(
  peer: RTCPeerConnection,
  onAnswer: (security: Security) => void,
): void {
  const channel = peer.createDataChannel('sealane/ping');
  channel.onopen = () => channel.send('ping');
  channel.onmessage = ({ data }) => {
    onAnswer(JSON.parse(data));
    channel.close();
  };
}
