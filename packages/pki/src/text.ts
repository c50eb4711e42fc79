/** Controls, and the invisible characters that break lines or reverse text. */
const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;
const MAX_QUOTED_LENGTH = 120;

export function escapeUnprintable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => `\\u{${character.codePointAt(0)?.toString(16)}}`);
}

/** Backslashes are doubled, so that two different names never come out the same. */
export function printable(text: string): string {
  return escapeUnprintable(text.replaceAll('\\', '\\\\'));
}

/** For any text of a certificate that goes into an error. */
export function quote(text: string): string {
  const short = text.length > MAX_QUOTED_LENGTH ? `${text.slice(0, MAX_QUOTED_LENGTH)}…` : text;
  return `"${printable(short).replaceAll('"', '\\"')}"`;
}

export function formatTime(time: Date): string {
  return time.toISOString().replace('.000', '');
}

/** `toLowerCase` would also turn letters such as the Kelvin sign into ASCII. */
export function lowerAscii(text: string): string {
  return text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}
