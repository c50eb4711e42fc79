const MAX_TYPOS = 2;

/** The known name that was probably meant. Case and separators do not count. */
export function nearest(wrong: string, known: readonly string[]): string | undefined {
  const distances = known.map((name) => editDistance(lettersOf(wrong), lettersOf(name)));
  const least = Math.min(...distances);
  return least <= MAX_TYPOS ? known[distances.indexOf(least)] : undefined;
}

export function suggestion(meant: string | undefined): string {
  return meant === undefined ? 'see docs/reference/configuration.md' : `did you mean ${meant}?`;
}

function lettersOf(name: string): string {
  return name.toLowerCase().replace(/[-_.]/g, '');
}

function editDistance(from: string, to: string): number {
  let above = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (let line = 0; line < from.length; line++) {
    const row = [line + 1];
    for (let column = 0; column < to.length; column++) {
      const replaced = above[column] + (from[line] === to[column] ? 0 : 1);
      row.push(Math.min(replaced, above[column + 1] + 1, row[column] + 1));
    }
    above = row;
  }
  return above[to.length];
}
