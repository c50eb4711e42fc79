// What a heap snapshot holds, by kind of object.

/** The bytes of each kind. What V8 keeps about its compiled code grows at a pace of its own. */
export function takeCensus({ snapshot, nodes, strings }) {
  const fields = snapshot.meta.node_fields;
  const [typeAt, nameAt, sizeAt] = ['type', 'name', 'self_size'].map((key) => fields.indexOf(key));
  const types = snapshot.meta.node_types[typeAt];
  const census = new Map();
  for (let node = 0; node < nodes.length; node += fields.length) {
    const type = types[nodes[node + typeAt]];
    const name = strings[nodes[node + nameAt]];
    // Native nodes lie outside the heap. The weak lists name the code that depends on each shape.
    if (type === 'code' || type === 'native' || name === 'system / WeakArrayList') continue;
    const kind = type === 'object' || type === 'hidden' ? name : `(${type})`;
    census.set(kind, (census.get(kind) ?? 0) + nodes[node + sizeAt]);
  }
  return census;
}

/** Pairs of a kind and the bytes that it gained, the largest first. */
export function gainsBetween(before, after) {
  const kinds = new Set([...before.keys(), ...after.keys()]);
  const gainOf = (kind) => [kind, (after.get(kind) ?? 0) - (before.get(kind) ?? 0)];
  return [...kinds].map(gainOf).sort((a, b) => b[1] - a[1]);
}
