// A process whose peers visit and then fall silent all at once, as behind a cable that is pulled.
import { once } from 'node:events';
import { Turnstile } from './turnstile.js';
import { Visit } from './visit.js';

const [{ visits, plan, silence }] = await once(process, 'message');
const tell = (entry, ...values) => process.send({ entry, values });
const ledger = {
  count: (name) => tell('count', name),
  claim: (visit, claim) => tell('claim', visit, claim),
  interrupted: (visit, { code, name, message }) =>
    tell('interrupted', visit, { code, name, message }),
};

const vanishing = { ...plan, departure: 'vanishing', turnstile: new Turnstile(4) };
const end = performance.now() + plan.pause;
await Promise.all(visits.map(({ id, stack }) => new Visit(id, stack, vanishing, ledger).run(end)));
process.send({ entry: 'silent' }, () => {
  // While the ports stay bound, neither the kernel nor a newcomer answers for them.
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, silence);
  process.exit();
});
