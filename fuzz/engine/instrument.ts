import { parse } from '@babel/parser';
import { isNode, type Node, VISITOR_KEYS } from '@babel/types';
import MagicString from 'magic-string';

/** The global array in which instrumented code counts. */
export const COUNTERS = '__fuzzCounters';

/**
 * Puts a counter in each function, on both sides of each condition, in each loop and in each
 * `catch`. Lines stay where they are. `newCounter` gives the index for a branch on that line.
 */
export function instrument(source: string, newCounter: (line: number) => number): string {
  const text = new MagicString(source);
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

  // Children first, so that what is put round a node encloses what was put round its parts.
  function visit(node: Node): void {
    for (const key of VISITOR_KEYS[node.type]) {
      for (const child of [node[key as keyof Node]].flat()) if (isNode(child)) visit(child);
    }
    switch (node.type) {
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

  visit(parse(source, { sourceType: 'module', plugins: ['typescript'] }).program);
  return text.toString();
}
