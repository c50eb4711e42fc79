// npm run soak: see README.md.
import { X509Certificate } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { createCertificateAuthority, issueCertificate } from 'sealane';
import { Ledger } from './ledger.js';
import { ServerProcess } from './server-process.js';
import { Turnstile } from './turnstile.js';
import { BOUNDS, fittedGrowth, flatnessFailures, format, returnFailures } from './verdict.js';
import { Visit } from './visit.js';

const STACKS = ['webrtc', 'dtls-sctp'];
const SAMPLES = 40;
/** In a shorter run the compiler is still at work, and a slope says nothing. */
const MIN_SECONDS_FOR_SLOPE = 300;
const DRAIN_PATIENCE = 120_000;

const { seconds, peers } = readFlags();
const duration = seconds * 1000;
/** A place is empty while its next peer connects. */
const places = Math.ceil(peers * 1.025);
const ramp = duration / 20;
const ledger = new Ledger();
const server = new ServerProcess();
server.on('tally', ({ visit, received }) => ledger.tally(visit, received));
server.on('fault', ({ text }) => ledger.fault(`server: ${text}`));
server.on('warning', ({ code }) => ledger.count(`server's warnings of ${code}`));

const plan = await startServer();
let visits = 0;
await rehearse();
const idle = await sampleUntil((sample) => sample.peers === 0);
const start = performance.now();
console.log(`${peers} peers for ${seconds} s, on the ${plan.backend} back end`);
printSample('idle', idle);
const [samples] = await Promise.all([watch(), ...Array.from({ length: places }, keepOnePeer)]);
const last = await sampleUntil((sample) => returnFailures(idle, sample).length === 0);
server.stop();
process.exit(report(samples.filter(({ time }) => time >= ramp + duration / 4)) ? 0 : 1);

function readFlags() {
  const options = {
    seconds: { type: 'string', default: '1200' },
    peers: { type: 'string', default: '2000' },
  };
  const { seconds, peers } = parseArgs({ options }).values;
  if ([seconds, peers].every((text) => /^[1-9]\d*$/.test(text))) {
    return { seconds: Number(seconds), peers: Number(peers) };
  }
  console.error('--seconds and --peers take whole numbers from 1');
  process.exit(2);
}

async function startServer() {
  const authority = await createCertificateAuthority();
  const issue = (name) => issueCertificate(authority, { names: [name] });
  const rekeyInterval = Math.max(Math.round(duration / 4), 1000);
  const security = { ...(await issue('127.0.0.1')), ca: authority.cert };
  // The server checks chains. For thousands of clients in one process, a pin is cheaper.
  const pins = [new X509Certificate(security.cert).fingerprint256];
  return {
    ...(await server.start({ security, peers, rekeyInterval })),
    security: { ...(await issue('client.example')), pins },
    turnstile: new Turnstile(16),
    stay: duration / 2,
    pause: duration / 60,
    rekeyInterval,
  };
}

/** A few visits of each kind, so that the idle figures include the code that they load. */
function rehearse() {
  const brisk = { ...plan, rekeyInterval: plan.pause };
  const end = performance.now();
  const visit = (_, index) => new Visit(visits++, STACKS[(index >> 2) % 2], brisk, ledger).run(end);
  return Promise.all(Array.from({ length: 16 }, visit));
}

/** Visits follow each other in one place. The places fill during one ramp and empty during another. */
async function keepOnePeer(_, place) {
  const offset = (ramp * place) / places;
  const end = start + ramp + duration + offset;
  await sleep(offset);
  while (performance.now() < end) {
    await new Visit(visits++, STACKS[place % 2], plan, ledger).run(end);
  }
}

async function watch() {
  const count = Math.min(SAMPLES, seconds);
  const samples = [];
  for (let index = 1; index <= count; index++) {
    await sleep(Math.max(start + ramp + (duration * (index - 0.5)) / count - performance.now(), 0));
    const time = performance.now() - start;
    samples.push({ ...(await server.sample()), time });
    ledger.throwIfFaulty();
    printSample(`${Math.round(time / 1000)} s`, samples.at(-1));
  }
  return samples;
}

/** The server may be behind its clients, and one whose ABORT it missed must time out. */
async function sampleUntil(condition) {
  const deadline = performance.now() + DRAIN_PATIENCE;
  for (;;) {
    const sample = await server.sample();
    if (condition(sample) || performance.now() > deadline) return sample;
    await sleep(1000);
  }
}

function printSample(when, sample) {
  const figures = Object.keys(BOUNDS).map((name) => `${name} ${format(name, sample[name])}`);
  const { peers, rekeys } = sample;
  console.log(`${when.padStart(7)}  peers ${peers}  rekeys ${rekeys}  ${figures.join('  ')}`);
}

function report(warm) {
  printSample('left', last);
  const failures = [...ledger.failures(), ...returnFailures(idle, last)];
  if (seconds >= MIN_SECONDS_FOR_SLOPE) {
    failures.push(...flatnessFailures(warm, peers));
    for (const [name, { growth }] of Object.entries(BOUNDS)) {
      const fitted = format(name, fittedGrowth(warm, name));
      console.log(`${name}: fitted growth ${fitted}, bound ${format(name, growth)}`);
    }
  } else {
    console.log(`slopes are judged only in runs of ${MIN_SECONDS_FOR_SLOPE} s or more`);
  }
  for (const [name, count] of Object.entries(ledger.counts).sort())
    console.log(`${name}: ${count}`);
  const { user, system } = process.cpuUsage();
  const clientSeconds = Math.round((user + system) / 1e6);
  console.log(`CPU: server ${Math.round(last.cpuSeconds)} s, clients ${clientSeconds} s`);
  for (const failure of failures.slice(0, 50)) console.log(`FAILED: ${failure}`);
  console.log(failures.length === 0 ? 'passed' : `${failures.length} failures`);
  return failures.length === 0;
}
