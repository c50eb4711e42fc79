import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from '@babel/parser';
import { type Node, traverse } from '@babel/types';
import { SERVE_ERRORS } from '../../apps/cli/src/error-codes.ts';
import { statusOf } from '../../packages/gateway/src/http/errors.ts';
import { root } from '../dependencies.js';
import { ERROR_TABLES } from './error-tables.ts';

const CODE = /^ERR_[A-Z\d_]+$/;

/** A code that is only compared or listed is Node's, or one that nothing gives any longer. */
const LOOKUPS: readonly Node['type'][] = ['BinaryExpression', 'SwitchCase', 'ArrayExpression'];

/** Every code that the built package can give, which leaves out those that only tests reach. */
export function reportErrors(): string {
  const dist = join(root, 'dist');
  const scripts = readdirSync(dist, { recursive: true, encoding: 'utf8' }).filter(
    (name) => name.endsWith('.js') && !name.startsWith('chat'),
  );
  const codesOf = (names: string[]): string[] => [
    ...new Set(names.flatMap((name) => codesIn(join(dist, name)))),
  ];
  const inNode = codesOf(scripts.filter((name) => name !== 'client.js'));
  const inSdk = codesOf(['client.js']);
  checkTables(new Set([...inNode, ...inSdk]));
  return [
    '# Error codes\n',
    '## In Node, and from the gateway\n',
    fenced(inNode),
    "## From `sealane/client`, which also passes on the gateway's\n",
    fenced(inSdk),
    '## Their statuses over HTTP\n',
    fenced(inNode.filter(statusOf).map((code) => `${statusOf(code)} ${code}`)),
  ].join('\n');
}

/** Finds what the compiler cannot. */
function checkTables(given: Set<string>): void {
  for (const errors of Object.values<SealaneErrorTable>(ERROR_TABLES)) {
    for (const [code, { status }] of Object.entries(errors)) {
      if (!given.delete(code)) throw new Error(`${code} is declared, but nothing gives it`);
      // The command line answers its own refusals.
      if (errors !== SERVE_ERRORS && status !== statusOf(code)) {
        throw new Error(`${code} has a status, but the gateway does not read its table`);
      }
    }
  }
  if (given.size > 0) throw new Error(`no table declares ${[...given].join(', ')}`);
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
