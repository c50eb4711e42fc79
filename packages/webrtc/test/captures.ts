import { readFileSync } from 'node:fs';

const read = (name: string) => readFileSync(new URL(`./fixtures/${name}`, import.meta.url), 'utf8');

export const capturedOffer = (name: string) => read(`${name}.offer.sdp`);

export const capturedCheck = (name: string) =>
  Buffer.from(read(`${name}.stun-request.hex`).split('\n')[0], 'hex');

/** The value of the first `a=name:` line. */
export function attributeOf(sdp: string, name: string) {
  return sdp.match(new RegExp(`^a=${name}:(.*)$`, 'm'))?.[1];
}
