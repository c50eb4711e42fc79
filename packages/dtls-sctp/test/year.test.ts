import { getHeapCodeStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { connectPair, HOUR, VERSIONS } from './support/pair.ts';
import { QUICK } from './support/quick-crypto.ts';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

/** Without compiled code, which goes on growing for months of this year as rare paths grow hot. */
function memoryInUse() {
  collectGarbage();
  collectGarbage();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  const code = getHeapCodeStatistics();
  return heapUsed + arrayBuffers - code.code_and_metadata_size - code.bytecode_and_metadata_size;
}

test.for(VERSIONS)(
  'a year of hourly rekeys on DTLS %s leaves memory flat',
  { timeout: 300_000 },
  (version) => {
    const { network, client, both } = connectPair({
      version,
      ...QUICK,
      both: { sctp: { timers: { heartbeatInterval: HOUR / 2 } } },
    });
    let afterOneMonth = 0;
    for (let day = 1; day <= 365; day++) {
      for (const side of both) side.send(`day ${day}`);
      network.runFor(24 * HOUR);
      for (const side of both) {
        expect([side.texts, side.warnings, side.closed]).toEqual([[`day ${day}`], [], false]);
        side.messages = [];
        side.events = [];
      }
      if (day === 30) afterOneMonth = memoryInUse();
    }
    expect(client.session.stats().rekeys).toBe(365 * 24 - 1);
    // Keeping 64 bytes a side of each rekey would already exceed this.
    expect(memoryInUse() - afterOneMonth).toBeLessThan(2 ** 20);
  },
);
