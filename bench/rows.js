import * as contenders from './contenders.js';
import * as metrics from './metrics.js';
import { summarise } from './statistics.js';
import { download } from './trials/browser.js';
import { echo } from './trials/echo.js';
import { idle, setup } from './trials/peers.js';
import { relayed } from './trials/relayed.js';
import { stream } from './trials/stream.js';
import { talk } from './trials/talk.js';

const { SEALANE, NODE_DATACHANNEL } = contenders;

export const BULK = { size: 16 * 1024 };
/** Long enough to hold two rekeys. */
const LARGE = { size: 1024 * 1024, duration: 2000 };

const LINK = { megabits: 200, queueTime: 50 };
const LOSSY = {
  ...BULK,
  name: 'lossy path',
  path: { ...LINK, roundTrip: 50, loss: 0.01 },
  warmUp: 1000,
  duration: 4000,
};
const LONG = {
  ...BULK,
  name: 'long path',
  path: { ...LINK, roundTrip: 100, loss: 0 },
  warmUp: 2000,
  duration: 2000,
};

const TICK = { name: 'tick', members: 200, speakers: 1, perSecond: 30 };
const BUSY = { name: 'busy', members: 50, speakers: 50, perSecond: 10 };

// A trial that several rows name runs once for all of them.
const ourBulk = stream(SEALANE, BULK);
const peerBulk = stream(NODE_DATACHANNEL, BULK);
const dtlsSctp = stream(contenders.DTLS_SCTP, LARGE);

const onBoth = (trial, work) => ({
  ours: trial(SEALANE, work),
  peer: trial(NODE_DATACHANNEL, work),
});

function roomRows(work, targets) {
  const shared = {
    metric: metrics.DELIVERY_COST,
    also: [metrics.DELIVERY_RATE, metrics.DELAY_P99, ...metrics.FIRST_SECOND],
    peer: talk(contenders.SOCKET_IO, work),
  };
  const name = `room-${work.name}`;
  return [
    { name, target: targets.webrtc, ours: talk(contenders.SDK_ON_WEBRTC, work), ...shared },
    {
      name: `${name}-websocket`,
      target: targets.websocket,
      ours: talk(contenders.SDK_ON_WEBSOCKET, work),
      ...shared,
    },
  ];
}

/** `target` is the ratio that Sealane is meant to reach, and `also` is printed beside a row. */
export const ROWS = [
  ...roomRows(TICK, { webrtc: 1.5, websocket: 1.1 }),
  ...roomRows(BUSY, { webrtc: 2, websocket: 1.5 }),
  { name: 'bulk-cpu', target: 5, metric: metrics.EFFICIENCY, ours: ourBulk, peer: peerBulk },
  { name: 'bulk-rate', target: 3, metric: metrics.THROUGHPUT, ours: ourBulk, peer: peerBulk },
  {
    name: 'bulk-cpu-no-offload',
    target: 2.5,
    metric: metrics.EFFICIENCY,
    ours: stream(contenders.NO_OFFLOAD, BULK),
    peer: peerBulk,
  },
  { name: 'small-rate', target: 4, metric: metrics.MESSAGE_RATE, ...onBoth(stream, { size: 100 }) },
  {
    name: 'round-trip',
    target: 1.5,
    metric: metrics.ROUND_TRIP,
    also: metrics.ROUND_TRIP_P99,
    ...onBoth(echo),
  },
  { name: 'browser-cpu', target: 2.5, metric: metrics.BYTE_COST, ...onBoth(download, BULK) },
  { name: 'setup-cpu', target: 1, metric: metrics.SETUP_COST, ...onBoth(setup) },
  { name: 'idle-memory', target: 6, metric: metrics.IDLE_MEMORY, ...onBoth(idle) },
  { name: 'dtls-sctp-cpu', target: 3, metric: metrics.EFFICIENCY, ours: dtlsSctp, peer: peerBulk },
  {
    name: 'rekey-rate',
    target: 0.95,
    metric: metrics.THROUGHPUT,
    also: metrics.LONGEST_GAP,
    ours: stream(contenders.REKEYING, LARGE),
    peer: dtlsSctp,
  },
  {
    name: 'fallback-rate',
    target: 3,
    metric: metrics.THROUGHPUT,
    ours: stream(contenders.FALLBACK, BULK),
    peer: stream(contenders.WERIFT, BULK),
  },
  { name: 'lossy-rate', target: 1.8, metric: metrics.THROUGHPUT, ...onBoth(relayed, LOSSY) },
  {
    name: 'long-path-rate',
    target: 2.5,
    metric: metrics.THROUGHPUT,
    ...onBoth(relayed, LONG),
  },
];

/** A ratio above 1 means that `ours` did better. */
export function compare(row, results) {
  const sides = ({ key }) => ({
    ours: summarise(results.get(row.ours).map((sample) => sample[key])),
    peer: summarise(results.get(row.peer).map((sample) => sample[key])),
  });
  const { ours, peer } = sides(row.metric);
  const quotient = ours.median / peer.median;
  const ratio = row.metric.better === 'higher' ? quotient : 1 / quotient;
  const also = [row.also ?? []].flat().map((metric) => ({ metric, ...sides(metric) }));
  return { row, ours, peer, ratio, also };
}
