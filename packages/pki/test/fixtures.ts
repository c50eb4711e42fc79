import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { TestContext } from 'vitest';
import { requireProgram } from '../../../e2e/support/peers.ts';
import { type Expectation, Trust, type TrustOptions } from '../src/index.ts';

export const AT = new Date('2030-06-01T00:00:00Z');
export const PASSPHRASE = 'sécret';

const read = (path: string) => readFileSync(new URL(`./fixtures/${path}`, import.meta.url));

/** Looks up PEM items by their names, which are separated by spaces. */
function collection(file: string) {
  const items = new Map(
    Array.from(String(read(file)).matchAll(/^# (.*)\n([^#]*)/gm), ([, name, pem]) => [name, pem]),
  );
  return (names: string) =>
    names
      .split(' ')
      .map((name) => {
        if (!items.has(name)) throw new Error(`${file} has no ${name}`);
        return items.get(name);
      })
      .join('');
}

export const pem = collection('certificates.pem');
export const crl = collection('lists.pem');
export const keyFile = (name: string) => read(`keys/${name}`);
export const toDer = (text: string) =>
  new Uint8Array(Buffer.from(text.replace(/-----.*-----/g, ''), 'base64'));
export const chainOf = (names: string) => names.split(' ').map((name) => toDer(pem(name)));

export function validate(
  chain: string | Uint8Array[],
  options: TrustOptions = { ca: pem('root') },
  expectation: Partial<Expectation> = {},
) {
  const ders = typeof chain === 'string' ? chainOf(chain) : chain;
  return new Trust(options).validate(ders, { role: 'client', at: AT, ...expectation });
}

/** `ok`, or the error's code. */
export const verdict = (result: Promise<unknown>) =>
  result.then(
    () => 'ok',
    (error) => error.code,
  );

/** `CODE: message` of what the action throws. */
export async function failure(action: () => unknown) {
  try {
    await action();
  } catch (error: any) {
    return `${error.code}: ${error.message}`;
  }
  return 'no error';
}

/** Runs openssl in a folder that holds the given files. */
export function openssl(context: TestContext, command: string, files: Record<string, string>) {
  const program = requireProgram(context, 'openssl');
  const cwd = mkdtempSync(join(tmpdir(), 'sealane-'));
  try {
    for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
    const { status, stdout, stderr } = spawnSync(program, command.split(/ +/), { cwd });
    return { ok: status === 0, stdout, stderr: String(stderr) };
  } finally {
    rmSync(cwd, { recursive: true });
  }
}
