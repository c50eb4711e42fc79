import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { parse } from '@babel/parser';
import { type BinaryExpression, isNode, type Node, VISITOR_KEYS } from '@babel/types';
import MagicString from 'magic-string';
import { FUZZ } from './paths.ts';

/** The global array in which instrumented code counts. */
export const COUNTERS = '__fuzzCounters';

const COMPARISONS = '__fuzzComparisons';
const COMPARISONS_PATH = JSON.stringify(join(FUZZ, 'engine', 'comparisons.ts'));
/** What stands in for each operator. */
const COMPARERS: Partial<Record<BinaryExpression['operator'], string>> = {
  '===': `${COMPARISONS}.equal`,
  '!==': `!${COMPARISONS}.equal`,
  '<': `${COMPARISONS}.less`,
  '>': `${COMPARISONS}.greater`,
  '<=': `${COMPARISONS}.atMost`,
  '>=': `${COMPARISONS}.atLeast`,
};

/**
 * Puts a counter in each function, on both sides of each condition, in each loop and in each
 * `catch`, and sends comparisons through comparisons.ts. Lines stay where they are. `newCounter`
 * gives the index for a branch on that line.
 */
export function instrument(source: string, newCounter: (line: number) => number): string {
  const text = new MagicString(source);
  // The same in every run, in whatever order the files are loaded.
  let lastSite = createHash('sha1').update(source).digest().readUIntBE(0, 3) * 64;
  const count = (node: Node): string => `${COUNTERS}[${newCounter(node.loc?.start.line ?? 0)}]++`;

  function wrap(node: Node, before: string, after: string): void {
    text.prependRight(node.start ?? 0, before).appendLeft(node.end ?? 0, after);
  }

  function countEntry(node: Node): void {
    if (node.type === 'BlockStatement') text.appendLeft((node.start ?? 0) + 1, `${count(node)};`);
    else if (node.type.endsWith('Statement')) wrap(node, `{${count(node)};`, '}');
    else wrap(node, `(${count(node)},`, ')');
  }

  function countOutcomes(test: Node): void {
    wrap(test, '(', `)?(${count(test)},true):(${count(test)},false)`);
  }

  function traceComparison(node: BinaryExpression): void {
    const { left, operator, right } = node;
    const comparer = COMPARERS[operator];
    if (!comparer || isTrivial(left) || isTrivial(right)) return;
    const [start, end] = [left.end ?? 0, right.start ?? 0];
    text.update(start, end, `,${source.slice(start, end).replace(/[^\n]/g, '')}`);
    wrap(node, `${comparer}(${++lastSite},`, ')');
  }

  // Children first, so that what is put round a node encloses what was put round its parts.
  function visit(node: Node, parent?: Node): void {
    for (const key of VISITOR_KEYS[node.type]) {
      for (const child of [node[key as keyof Node]].flat()) if (isNode(child)) visit(child, node);
    }
    switch (node.type) {
      case 'BinaryExpression':
        // A loop's index would meet its bound with every value.
        if (parent?.type !== 'ForStatement') traceComparison(node);
        break;
      case 'SwitchStatement':
        wrap(node.discriminant, `${COMPARISONS}.switchOn(`, ')');
        break;
      case 'IfStatement':
        countOutcomes(node.test);
        break;
      case 'ConditionalExpression':
        countEntry(node.consequent);
        countEntry(node.alternate);
        break;
      case 'LogicalExpression':
        countEntry(node.right);
        break;
      case 'SwitchCase':
        if (node.test) wrap(node.test, `${COMPARISONS}.label(${++lastSite},`, ')');
        if (node.consequent.length > 0) {
          text.prependRight(node.consequent[0].start ?? 0, `${count(node)};`);
        }
        break;
      case 'FunctionDeclaration':
      case 'FunctionExpression':
      case 'ArrowFunctionExpression':
      case 'ObjectMethod':
      case 'ClassMethod':
      case 'ClassPrivateMethod':
      case 'CatchClause':
      case 'ForStatement':
      case 'ForInStatement':
      case 'ForOfStatement':
      case 'WhileStatement':
      case 'DoWhileStatement':
        countEntry(node.body);
    }
  }

  const { program } = parse(source, {
    sourceType: 'module',
    plugins: ['typescript'],
    // So that only the operator lies between two operands.
    createParenthesizedExpressions: true,
  });
  visit(program);
  return `import { comparisons as ${COMPARISONS} } from ${COMPARISONS_PATH};${text}`;
}

/** An operand that no input spells out, or one that blind mutations soon hit. */
function isTrivial(node: Node): boolean {
  switch (node.type) {
    case 'NullLiteral':
    case 'BooleanLiteral':
      return true;
    case 'Identifier':
      return node.name === 'undefined';
    case 'UnaryExpression':
      return node.operator === 'typeof';
    case 'NumericLiteral':
      return node.value <= 1;
    default:
      return false;
  }
}
