import { join } from 'node:path';
import { FINAL_FOR_CLIENT, FINAL_FOR_ROOM } from '../../packages/client/src/errors.ts';
import { ERROR_TABLES } from './error-tables.ts';
import { commentOf, GENERATED, nodesOf, table } from './markdown.ts';

const INTRODUCTION = `# Errors

${GENERATED}

Every error is a \`SealaneError\` with a stable \`code\`, except a signal's reason and what your own iterable threw. Its
message says what happened and, where it can, what to do. The SDK passes on the gateway's refusals under their own codes.

- **HTTP** is the status with which the gateway [refuses a request](gateway.md#refusals).
- **Retry** says whether the same thing can succeed later, or on a new connection, with nothing mended.
- A _final_ error closes an SDK client or one of its rooms for good. After another loss, the SDK connects or joins again.

[troubleshooting.md](../guide/troubleshooting.md) starts from the symptom instead.`;

export function writeErrorPage(): string {
  const comments = readComments();
  const sections = Object.entries<SealaneErrorTable>(ERROR_TABLES).map(([heading, errors]) => {
    const rows = Object.entries(errors).map(([code, { status, retry }]) => {
      const meaning = comments.get(code);
      if (!meaning) throw new Error(`${code} needs a comment that says what it means`);
      return [`\`${code}\``, `${status ?? ''}`, retry ? 'Yes' : `No${finality(code)}`, meaning];
    });
    return `## ${heading}\n\n${table(['Code', 'HTTP', 'Retry', 'Meaning'], rows)}`;
  });
  return `${[INTRODUCTION, ...sections].join('\n\n')}\n`;
}

function finality(code: string): string {
  const ended = Object.entries<readonly string[]>({
    client: FINAL_FOR_CLIENT,
    room: FINAL_FOR_ROOM,
  })
    .filter(([, codes]) => codes.includes(code))
    .map(([subject]) => subject);
  return ended.length > 0 ? `; final for a ${ended.join(' or ')}` : '';
}

/** Reads the files that error-tables.ts imports. */
function readComments(): Map<string, string> {
  const comments = new Map<string, string>();
  const files = nodesOf(join(import.meta.dirname, 'error-tables.ts')).flatMap((node) =>
    node.type === 'ImportDeclaration' ? [join(import.meta.dirname, node.source.value)] : [],
  );
  for (const node of files.flatMap(nodesOf)) {
    if (node.type !== 'ObjectProperty' || node.value.type !== 'ObjectExpression') continue;
    const { name } = node.key as { name: string };
    if (comments.has(name)) throw new Error(`${name} is declared twice`);
    comments.set(name, commentOf(node));
  }
  return comments;
}
