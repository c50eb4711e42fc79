// One end of a trial. Any failure is left uncaught, which ends the process and so the benchmark.
import { createCommands } from './commands.js';
import { startProfile } from './profile.js';

const { stack, options = {}, profile } = JSON.parse(process.argv[2]);
const restartProfile = profile ? startProfile(profile) : () => {};
const commands = import(`./stacks/${stack}.js`).then((module) => ({
  ...createCommands(module, options),
  restartProfile,
}));

process.on('message', async ({ command, argument }) => {
  process.send({ result: await (await commands)[command](argument) });
});
process.on('disconnect', () => process.exit());
