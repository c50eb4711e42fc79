import { SealaneError } from '@sealane/wire';
import { currentTime } from '../clock.ts';
import type { Settings } from '../settings.ts';

const WARNINGS_PER_SECOND = 10;

/** Warns of refused INITs. Anyone can send those from any address, so only so many are told. */
export function refusalLog(settings: Settings): (reason: string) => void {
  let second = 0;
  let count = 0;
  return (reason) => {
    const now = Math.floor(currentTime() / 1000);
    count = now === second ? count + 1 : 1;
    second = now;
    if (count > WARNINGS_PER_SECOND) return;
    settings.warn(new SealaneError('ERR_SCTP_PEER_REFUSED', `a peer was refused: ${reason}`));
  };
}
