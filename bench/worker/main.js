// One end of a trial. Any failure is left uncaught, which ends the process and so the benchmark.
import { createCommands } from './commands.js';

const { stack, options = {} } = JSON.parse(process.argv[2]);
const commands = import(`./stacks/${stack}.js`).then((module) => createCommands(module, options));

process.on('message', async ({ command, argument }) => {
  process.send({ result: await (await commands)[command](argument) });
});
process.on('disconnect', () => process.exit());
