import { setTimeout as sleep } from 'node:timers/promises';
import { load } from '../../build.js';
import { openLinks } from './sealane-links.js';

const sealane = load('sealane');

let peers = 0;

/** Joins as many rooms as `channels`, and waits until the gateway lists all of our peers in each. */
export async function connect(url, channelOptions, channels) {
  const links = await openLinks(await sealane.connect(url), channels, String, channelOptions);
  peers++;
  for (let room = 0; room < channels; room++) {
    while ((await membersOf(url, room)).length < peers) await sleep(10);
  }
  return links;
}

async function membersOf(url, room) {
  const response = await fetch(`${url}/v1/rooms/${room}/members`);
  return (await response.json()).members;
}
