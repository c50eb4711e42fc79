import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from '@babel/parser';
import { type Node, traverse } from '@babel/types';
import { CODES_BY_STATUS } from '../../packages/gateway/src/http/errors.ts';
import { root } from '../dependencies.js';

/** A prefix that stands for a family ends in an underscore. */
const CODE = /^ERR_[A-Z\d_]*[A-Z\d]$/;

/** A code that is only compared or listed is Node's, or one that nothing gives any longer. */
const LOOKUPS: readonly Node['type'][] = ['BinaryExpression', 'SwitchCase', 'ArrayExpression'];

/** Every code that the built package can give, which leaves out those that only tests reach. */
export function reportErrors(): string {
  const dist = join(root, 'dist');
  const scripts = readdirSync(dist, { recursive: true, encoding: 'utf8' }).filter(
    (name) => name.endsWith('.js') && !name.startsWith('chat'),
  );
  const list = (names: string[]): string => {
    const codes = new Set(names.flatMap((name) => codesIn(join(dist, name))));
    return fenced([...codes]);
  };
  return [
    '# Error codes\n',
    '## In Node, and from the gateway\n',
    list(scripts.filter((name) => name !== 'client.js')),
    "## From `sealane/client`, which also passes on the gateway's\n",
    list(['client.js']),
    '## Their statuses over HTTP\n',
    fenced(
      Object.entries(CODES_BY_STATUS).flatMap(([status, codes]) =>
        codes.map((code) => `${status} ${code}`),
      ),
    ),
  ].join('\n');
}

function fenced(lines: string[]): string {
  return `\`\`\`\n${lines.sort().join('\n')}\n\`\`\`\n`;
}

function codesIn(path: string): string[] {
  const codes: string[] = [];
  traverse(parse(readFileSync(path, 'utf8'), { sourceType: 'module' }), (node, ancestors) => {
    if (node.type === 'TemplateElement' && /^ERR_\w*$/.test(node.value.raw)) {
      throw new Error(`${path} puts a code together from "${node.value.raw}": write it out`);
    }
    const isCode = node.type === 'StringLiteral' && CODE.test(node.value);
    if (isCode && !LOOKUPS.includes(ancestors[ancestors.length - 1].node.type))
      codes.push(node.value);
  });
  return codes;
}
