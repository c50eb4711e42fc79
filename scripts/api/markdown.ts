import { readFileSync } from 'node:fs';
import { parse } from '@babel/parser';
import { type Node, traverseFast } from '@babel/types';

export const GENERATED =
  '<!-- "npm run api" writes this page from the declarations in the source. -->';

export function table(head: readonly string[], rows: readonly (readonly string[])[]): string {
  const line = (cells: readonly string[]): string =>
    `| ${cells.join(' | ')} |`.replace(/ {2,}/g, ' ');
  return [line(head), `|${'---|'.repeat(head.length)}`, ...rows.map(line)].join('\n');
}

/** Every node of a TypeScript file. */
export function nodesOf(path: string): Node[] {
  const nodes: Node[] = [];
  const file = parse(readFileSync(path, 'utf8'), { sourceType: 'module', plugins: ['typescript'] });
  traverseFast(file, (node) => void nodes.push(node));
  return nodes;
}

/** A node's doc comment on one line, or nothing. */
export function commentOf(node: Node): string {
  const comment = node.leadingComments?.findLast(({ value }) => value.startsWith('*'));
  return (
    comment?.value
      .replace(/^\*|\n *\*?/g, ' ')
      .replace(/ +/g, ' ')
      .trim() ?? ''
  );
}
