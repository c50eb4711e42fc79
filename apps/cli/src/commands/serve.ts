import { type Command, Option } from 'commander';
import { addSettingFlags } from '../serve/configuration/flags.ts';

const MORE = `
Every key of the configuration also has a flag and a SEALANE_ variable: see docs/reference/configuration.md.
SIGHUP reloads the certificates, and SIGTERM drains.`;

export function addServeCommand(program: Command): void {
  const command = program
    .command('serve')
    .summary('run a gateway, whose rooms join browsers and DTLS over SCTP peers')
    .description('Run a gateway. A port of 0 picks a free one.')
    .option('--demo', 'serve a chat page, on loopback only')
    .addOption(new Option('--as-worker').hideHelp())
    .addHelpText('after', MORE);
  const readFlags = addSettingFlags(command);

  // Loaded here, so that the other commands start without Fastify.
  command.action(async ({ demo, asWorker }: { demo?: true; asWorker?: true }) => {
    if (asWorker) return (await import('../serve/workers/worker.ts')).runWorker();
    const [{ loadConfiguration }, { checkForServing }] = await Promise.all([
      import('../serve/configuration/load.ts'),
      import('../serve/configuration/checks.ts'),
    ]);
    const configuration = loadConfiguration({ flags: readFlags(), environment: process.env, demo });
    checkForServing(configuration);
    await (await import('../serve/serve.ts')).serve(configuration);
  });
}
