// npm run soak: see README.md.
import { X509Certificate } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { createCertificateAuthority, issueCertificate } from 'sealane';
import { gainsBetween } from './census.js';
import { Ledger } from './ledger.js';
import { ServerProcess } from './server-process.js';
import { Turnstile } from './turnstile.js';
import { REAPING_TIME, vanish } from './vanishers-process.js';
import {
  BOUNDS,
  fittedGrowth,
  flatnessFailures,
  format,
  keptAllowance,
  keptFailures,
  returnFailures,
  totalOf,
} from './verdict.js';
import { Visit } from './visit.js';

const STACKS = ['webrtc', 'dtls-sctp'];
const SAMPLES = 40;
/** In a shorter run the compiler is still at work, and a slope says nothing. */
const MIN_SECONDS_FOR_SLOPE = 300;
/** A shorter run would mostly be a wait for the server's timers. */
const MIN_SECONDS_FOR_VANISHING = 60;
const DRAIN_PATIENCE = 120_000;
/** Often enough that the warm-up replaces the first peers, which V8 packs tightly. */
const ARRIVAL_INTERVAL = 60;

const { seconds, peers } = readFlags();
const duration = seconds * 1000;
/** A place is empty while its next peer connects. */
const places = Math.ceil(peers * 1.025);
const ramp = duration / 20;
const stay = Math.min(duration / 2, peers * ARRIVAL_INTERVAL);
const ledger = new Ledger();
let visits = 0;

// A census leaves free memory behind in which a native leak could hide, so a twin gives the first.
const twin = await startIdleServer();
const idleCensus = await twin.server.census();
twin.server.stop();

const { server, plan, idle } = await startIdleServer();
const start = performance.now();
console.log(`${peers} peers for ${seconds} s, on the ${plan.backend} back end`);
printSample('idle', idle);
const [samples] = await Promise.all([
  watch(),
  keepVanishing(),
  ...Array.from({ length: places }, keepOnePeer),
]);
const last = await sampleUntil(server, (sample) => returnFailures(idle, sample).length === 0);
const gains = gainsBetween(idleCensus, await server.census());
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

async function startIdleServer() {
  const server = new ServerProcess();
  server.on('tally', ({ visit, received }) => ledger.tally(visit, received));
  server.on('fault', ({ text }) => ledger.fault(`server: ${text}`));
  server.on('warning', ({ code }) => ledger.count(`server's warnings of ${code}`));
  const plan = await startServer(server);
  await rehearse(plan);
  return { server, plan, idle: await sampleUntil(server, (sample) => sample.peers === 0) };
}

async function startServer(server) {
  const authority = await createCertificateAuthority();
  const issue = (name) => issueCertificate(authority, { names: [name] });
  const rekeyInterval = Math.max(Math.round(stay / 2), 1000);
  const security = { ...(await issue('127.0.0.1')), ca: authority.cert };
  // The server checks chains. For thousands of clients in one process, a pin is cheaper.
  const pins = [new X509Certificate(security.cert).fingerprint256];
  return {
    ...(await server.start({ security, peers, rekeyInterval })),
    security: { ...(await issue('client.example')), pins },
    turnstile: new Turnstile(16),
    stay,
    pause: duration / 60,
    rekeyInterval,
  };
}

/** A few visits of each kind, so that the idle figures include the code that they load. */
function rehearse(plan) {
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

/** One peer in a hundred more, in groups that follow each other. */
async function keepVanishing() {
  if (seconds < MIN_SECONDS_FOR_VANISHING) return;
  const length = Math.max(Math.round(peers / 100), 8);
  const nextVisit = (_, index) => ({ id: visits++, stack: STACKS[(index >> 2) % 2] });
  await sleep(ramp);
  do {
    await vanish(Array.from({ length }, nextVisit), plan, ledger);
  } while (performance.now() + REAPING_TIME < start + ramp + duration);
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
async function sampleUntil(server, condition) {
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
  const allowance = keptAllowance({ peers, visits, seconds });
  const failures = [
    ...ledger.failures(),
    ...returnFailures(idle, last),
    ...keptFailures(gains, allowance),
  ];
  console.log(
    `objects kept: ${format('heap', totalOf(gains))}, bound ${format('heap', allowance)}`,
  );
  for (const [kind, bytes] of gains.slice(0, 8)) console.log(`  ${kind}: ${format('heap', bytes)}`);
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
