import { banner } from './banner.ts';
import { prepareCertificates } from './certificates.ts';
import type { Configuration } from './configuration/configuration.ts';
import { withDemoAuthentication } from './demo.ts';
import { runUntilStopped, type Service } from './lifecycle.ts';
import { createLog } from './log.ts';
import { startNode } from './node.ts';
import { startPool } from './workers/pool.ts';

/** Runs a gateway, in this process or in workers, until a signal stops it. */
export async function serve(given: Configuration): Promise<void> {
  const configuration = given.demo ? withDemoAuthentication(given) : given;
  const { workers, shutdown } = configuration.values;
  const log = createLog(configuration);

  await runUntilStopped(shutdown, log, async (): Promise<Service> => {
    // Only this process writes in the state folder: workers read it.
    await prepareCertificates(configuration);
    const service = await (workers > 1 ? startPool : startNode)(configuration, log);
    console.log(banner(configuration, service.addresses));
    return {
      async reload() {
        await prepareCertificates(configuration).catch((error: Error) => {
          log.error({ reason: error.message }, 'cannot renew the development certificates');
        });
        await service.reload();
      },
      stop: () => service.stop(),
    };
  });
}
