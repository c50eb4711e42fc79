import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../engine/paths.ts';

/** The captures that a package's tests keep, chosen by how their names end. */
export function fixtures(packageName: string, ending: string): Buffer[] {
  const folder = join(ROOT, 'packages', packageName, 'test', 'fixtures');
  const names = readdirSync(folder).filter((name) => name.endsWith(ending));
  return names.sort().map((name) => readFileSync(join(folder, name)));
}

/** For each file, its packets: one a line. */
export function hexFixtures(packageName: string, ending: string): Buffer[][] {
  return fixtures(packageName, `${ending}.hex`).map((file) =>
    file
      .toString()
      .trim()
      .split('\n')
      .map((line) => Buffer.from(line, 'hex')),
  );
}
