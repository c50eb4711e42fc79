// Our side of asconf.test.ts, which runs in a namespace. It prints what each side knows, step by step.
import { setTimeout as sleep } from 'node:timers/promises';
import { UdpDriver } from '../sctp/udp-driver.ts';

const UDP_PORT = 9899;
const [role, ourFirst, itsFirst, ourSecond, itsSecond] = process.argv.slice(2);

const driver = new UdpDriver({
  localAddresses: [ourFirst],
  authentication: { chunkTypes: [], hmacs: ['sha1'] },
});
for (const host of [ourFirst, ourSecond]) await driver.bind(host, UDP_PORT);
console.log('ready');
if (role === 'client') driver.connect(UDP_PORT, itsFirst);
await driver.until(() => driver.side?.connected);
const { side } = driver;

async function tell(command: string) {
  const count = side.messages.length;
  side.send(command);
  await driver.until(() => side.messages.length > count);
  return side.texts[count].trim().split(' ').sort().join(' ');
}

function itsAddresses() {
  const paths = side.stats.paths.filter(({ state }) => state === 'active');
  const primary = paths.find((path) => path.primary)?.route.remoteHost;
  const hosts = [...new Set(paths.map(({ route }) => route.remoteHost))].sort();
  return hosts.map((host) => (host === primary ? `${host}*` : host)).join(' ');
}

async function itChanges(action: string, host: string) {
  const before = itsAddresses();
  await tell(`${action} ${host}`);
  await driver.until(() => itsAddresses() !== before);
  console.log(`it: ${action} ${host}; we know ${itsAddresses()}`);
}

async function weChange(action: string, host: string) {
  const before = await tell('report');
  const count = side.eventsOf('address-change').length;
  side.association.changeAddress(action, host);
  await driver.until(() => side.eventsOf('address-change').length > count);
  // usrsctp takes an address as its primary only once it has confirmed it.
  while ((await tell('report')) === before) await sleep(20);
  console.log(`we: ${action} ${host}; it knows ${await tell('report')}`);
}

await itChanges('add', itsSecond);
await weChange('add', ourSecond);
await itChanges('set-primary', itsSecond);
await weChange('set-primary', ourSecond);
await weChange('delete', ourFirst);
await itChanges('delete', itsFirst);
await tell('report');
side.association.shutdown(driver.now);
await driver.until(() => side.closed);
driver.close();
if (side.closed.error) throw side.closed.error;
