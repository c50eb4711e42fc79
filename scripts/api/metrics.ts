import { mergeMetrics } from '../../apps/cli/src/serve/workers/metrics.ts';
import { Metrics } from '../../packages/gateway/src/metrics.ts';

/** Every metric that a scrape can show, with its type, its labels and their values. */
export async function reportMetrics(): Promise<string> {
  const metrics = new Metrics();
  metrics.refused('CODE');
  metrics.cutOff('CODE');
  metrics.watchCertificate(() => new Date(0));
  const scrape = await metrics.render();
  return [
    '# Metrics\n',
    '`CODE` stands for an [error code](errors.md).\n',
    '## From one process\n',
    tabulate(scrape),
    '## From several workers, which are numbered from 1\n',
    tabulate(mergeMetrics([scrape])),
  ].join('\n');
}

function tabulate(scrape: string): string {
  const rows = Array.from(
    scrape.matchAll(/^# TYPE (\S+) (\S+)$/gm),
    ([, name, type]) => `| \`${name}\` | ${type} | ${describeLabels(scrape, name)} |`,
  );
  return `${['| Metric | Type | Labels |', '|---|---|---|', ...rows.sort()].join('\n')}\n`;
}

function describeLabels(scrape: string, name: string): string {
  const samples = scrape.match(new RegExp(`^${name}[{ ].*`, 'gm'));
  if (!samples) throw new Error(`${name} shows no labels until it has a sample: give it one here`);
  const labels = new Map<string, Set<string>>();
  for (const [, label, value] of samples.join().matchAll(/(\w+)="(.*?)"/g)) {
    labels.set(label, (labels.get(label) ?? new Set<string>()).add(value));
  }
  return Array.from(labels, ([label, values]) => `\`${label}\`: ${[...values].join(', ')}`).join(
    '; ',
  );
}
