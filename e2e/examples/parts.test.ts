import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root } from '../cli/support.ts';
import { start } from '../support/processes.ts';

const page = readFileSync(join(root, 'docs/parts.md'), 'utf8');

test.for(['SCTP', 'DTLS'])('the example of %s alone passes a message', async (heading) => {
  const [, code] = new RegExp(`^## ${heading}$.*?^\`\`\`js$(.*?)^\`\`\``, 'ms').exec(page)!;
  // Inside the package, its own name leads to its exports.
  const { exited } = start(process.execPath, ['--input-type=module', '--eval', code], {
    cwd: root,
  });
  expect(await exited).toEqual({ code: 0, stdout: 'hello\n', stderr: '' });
});
