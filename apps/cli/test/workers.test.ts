import { expect, test } from 'vitest';
import { mergeMetrics } from '../src/serve/workers/metrics.ts';
import { shareOf } from '../src/serve/workers/share.ts';
import { load } from './configuration-support.ts';

test("a worker's ports count up from the first, announced ones too, and 0 stays free", () => {
  const flags =
    '--webrtc-port 4000 --sctp-port 0 --announce 192.0.2.1 --announce [2001:db8::1]:5000';
  expect(shareOf(load({ flags }), 2).values).toMatchObject({
    webrtc: {
      port: 4002,
      announce: [
        { host: '192.0.2.1', port: undefined },
        { host: '2001:db8::1', port: 5002 },
      ],
    },
    sctp: { port: 0 },
  });
});

test("merged metrics keep each metric's lines together, and tell of a silent worker", () => {
  const report = (value: number) =>
    `# HELP a A\n# TYPE a counter\na{code="x"} ${value}\n\n# HELP b B\n# TYPE b gauge\nb ${value}\n`;
  const families = mergeMetrics([report(5), undefined, report(7)]).split('\n\n');
  expect(families).toEqual([
    '# HELP a A\n# TYPE a counter\na{worker="1",code="x"} 5\na{worker="3",code="x"} 7',
    '# HELP b B\n# TYPE b gauge\nb{worker="1"} 5\nb{worker="3"} 7',
    expect.stringMatching(/"1"} 1\n.*"2"} 0\n.*"3"} 1\n$/),
  ]);
});
