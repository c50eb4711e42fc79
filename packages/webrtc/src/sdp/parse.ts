import { type MediaDescription, parse, type SessionDescription } from 'sdp-transform';
import { invalidSdp } from './description.ts';

/** sdp-transform keeps only the last fingerprint of each level, and RFC 8122 allows several. */
interface Fingerprints {
  readonly fingerprints: readonly { readonly type: string; readonly hash: string }[];
}

export type ParsedSession = Omit<SessionDescription, 'media'> & Fingerprints;
export type ParsedMedia = MediaDescription & Fingerprints;

const MAX_LENGTH = 64 * 1024;

/**
 * Parses SDP as people send it: with any line ending, a byte-order mark, or blanks round lines.
 * The library turns any value that looks like a number into one, whatever its types say.
 */
export function parseSdp(text: string): { session: ParsedSession; media: ParsedMedia[] } {
  const levels: string[][] = [[]];
  for (const line of readLines(text)) {
    if (line.startsWith('m=')) levels.push([]);
    levels[levels.length - 1].push(line);
  }
  const { media, ...session } = parse(levels.flat().join('\n'));
  return {
    session: { ...session, fingerprints: fingerprintsIn(levels[0]) },
    media: media.map((section, index) => ({
      ...section,
      fingerprints: fingerprintsIn(levels[index + 1]),
    })),
  };
}

function readLines(text: string): string[] {
  if (typeof text !== 'string') throw invalidSdp('it is not a string: pass `description.sdp`');
  if (text.length > MAX_LENGTH) throw invalidSdp(`it is longer than ${MAX_LENGTH} characters`);
  const lines = text
    .split(/[\r\n]/)
    .map((line) => line.trim())
    .filter((line) => line !== '');
  if (lines[0] !== 'v=0') throw invalidSdp(whatItIsInstead(lines[0]));
  if (lines.lastIndexOf('v=0') > 0) throw invalidSdp('it holds more than one description');
  return lines;
}

function whatItIsInstead(firstLine: string | undefined): string {
  if (firstLine === undefined) return 'it is empty';
  if (firstLine.includes('\0')) return 'it is UTF-16 or binary: send it as UTF-8';
  if (firstLine.startsWith('[object ')) return 'it is an object as text: send `description.sdp`';
  if (/^[{["]/.test(firstLine)) return 'it is JSON: send the text of `description.sdp` itself';
  if (/^v=0(\\r|\\n| )/.test(firstLine)) return 'its line breaks were escaped or removed';
  if (firstLine.startsWith('v=0')) return 'its line breaks were removed (curl needs --data-binary)';
  return 'it does not begin with "v=0"';
}

function fingerprintsIn(lines: readonly string[]): Fingerprints['fingerprints'] {
  return lines
    .filter((line) => line.startsWith('a=fingerprint:'))
    .map((line) => {
      const { fingerprint } = parse(line);
      if (fingerprint === undefined)
        throw invalidSdp('a=fingerprint needs a hash name and a value');
      return { type: String(fingerprint.type).toLowerCase(), hash: String(fingerprint.hash) };
    });
}
