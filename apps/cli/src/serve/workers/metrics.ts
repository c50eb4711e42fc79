/**
 * Joins the workers' reports, in Prometheus's text format. Each sample gains a `worker` label. They
 * are not summed: a sum would fall when one worker is replaced, and be read as a reset of them all.
 */
export function mergeMetrics(reports: readonly (string | undefined)[]): string {
  // The format wants all the lines of one metric together, and its comments once.
  const families = new Map<string, Set<string>>();
  for (const [index, report] of reports.entries()) {
    let family = new Set<string>();
    for (const line of `${report ?? ''}\n${presence(report !== undefined)}`.split('\n')) {
      const name = /^# HELP (\S+)/.exec(line)?.[1];
      if (name) {
        family = families.get(name) ?? new Set();
        families.set(name, family);
      }
      if (line) family.add(line.startsWith('#') ? line : labelled(line, index + 1));
    }
  }
  return `${Array.from(families.values(), (lines) => [...lines].join('\n')).join('\n\n')}\n`;
}

function presence(isUp: boolean): string {
  return [
    '# HELP sealane_worker_up Whether the worker reported for this scrape',
    '# TYPE sealane_worker_up gauge',
    `sealane_worker_up ${Number(isUp)}`,
  ].join('\n');
}

function labelled(sample: string, worker: number): string {
  return sample.replace(/[{ ]/, (next) => `{worker="${worker}"${next === '{' ? ',' : '} '}`);
}
