type Piece = { readonly text: string } | 'segment' | 'rest';

/** An escaped character, a whole segment `:name`, a final `*`, or text. */
const PIECE = /\\(.)|(?<=^|\/)(:\w+)(?=\/|$)|(\*)$|[^\\:*]+|./gs;

/**
 * Tells whether any of the patterns takes a room. As in a route, `:name` takes one segment and a
 * final `*` takes the rest. A backslash makes the next character plain. No piece has a choice to
 * make, so a match never goes back over the name.
 */
export function matchRooms(patterns: readonly string[]): (room: string) => boolean {
  const parsed = patterns.map(parsePattern);
  return (room) => parsed.some((pieces) => matches(pieces, room));
}

function parsePattern(pattern: string): Piece[] {
  return Array.from(pattern.matchAll(PIECE), ([text, escaped, segment, rest]): Piece => {
    if (segment) return 'segment';
    return rest ? 'rest' : { text: escaped ?? text };
  });
}

function matches(pieces: readonly Piece[], room: string): boolean {
  let offset = 0;
  for (const piece of pieces) {
    if (piece === 'rest') return true;
    if (piece === 'segment') {
      const slash = room.indexOf('/', offset);
      const end = slash < 0 ? room.length : slash;
      if (end === offset) return false;
      offset = end;
    } else {
      if (!room.startsWith(piece.text, offset)) return false;
      offset += piece.text.length;
    }
  }
  return offset === room.length;
}
