import {
  FALLBACK,
  SDK_ON_OWN_WEBRTC,
  SDK_ON_WEBSOCKET,
  SEALANE,
  withChecksums,
} from './contenders.js';
import * as metrics from './metrics.js';
import { BULK } from './rows.js';
import { crowd, echo } from './trials/echo.js';
import { hop } from './trials/hop.js';
import { room } from './trials/room.js';
import { joinStorm, reconnectStorm } from './trials/storm.js';
import { stream } from './trials/stream.js';

const zeroChecksum = (contender) => ({
  sides: ['zero checksum', 'CRC32c'],
  metric: metrics.EFFICIENCY,
  also: metrics.THROUGHPUT,
  ours: stream(contender, BULK),
  peer: stream(withChecksums(contender), BULK),
});

const busyEcho = (load) => echo(SEALANE, { ...load, inFlight: 64, duration: 1000 });
const tenChannels = busyEcho({ channels: 10 });

const crowds = {
  sides: ['10,000 peers', '1,000 peers'],
  ours: crowd(SEALANE, { peers: 10_000 }),
  peer: crowd(SEALANE, { peers: 1000 }),
};

function natsHop(name, reliable) {
  const buses = {
    sides: ['two gateways and NATS', 'one gateway'],
    ours: hop({ overNats: true, reliable }),
    peer: hop({ overNats: false, reliable }),
  };
  return [
    { name: `${name}-delay`, metric: metrics.DELAY, also: metrics.DELAY_P99, ...buses },
    { name: `${name}-rate`, metric: metrics.MESSAGE_RATE, ...buses },
    { name: `${name}-rooms`, metric: metrics.DELIVERY_RATE, ...buses },
  ];
}

const joining = (contender) => ({
  sides: ['100 members', '1,000 members'],
  metric: metrics.JOIN_COST,
  bound: 30,
  also: [metrics.LONGEST_JOIN_TURN, metrics.LONGEST_LEAVE_TURN],
  ours: joinStorm(contender, { members: 100 }),
  peer: joinStorm(contender, { members: 1000 }),
});

/**
 * Rows that set Sealane against itself. `sides` says what stands for `ours` and for `peer`, and
 * `bound` is the highest ratio that is acceptable.
 */
export const REPORTS = [
  { name: 'zero-checksum', ...zeroChecksum(SEALANE) },
  { name: 'zero-checksum-fallback', ...zeroChecksum(FALLBACK) },
  {
    name: 'room',
    sides: ['1,000 members, 32 messages at a time', 'one at a time'],
    metric: metrics.DELIVERY_RATE,
    also: metrics.DELAY_P99,
    ours: room({ members: 1000, inFlight: 32 }),
    peer: room({ members: 1000, inFlight: 1 }),
  },
  { name: 'join-storm', ...joining(SDK_ON_OWN_WEBRTC) },
  { name: 'join-storm-websocket', ...joining(SDK_ON_WEBSOCKET) },
  {
    name: 'reconnect-storm',
    sides: ['2,000 on WebRTC', '2,000 on WebSockets'],
    metric: metrics.LONGEST_TURN,
    also: metrics.SETUP_COST,
    ours: reconnectStorm(SDK_ON_OWN_WEBRTC, { members: 2000 }),
    peer: reconnectStorm(SDK_ON_WEBSOCKET, { members: 2000 }),
  },
  {
    name: 'many-peers',
    metric: metrics.MESSAGE_COST,
    also: metrics.MESSAGE_COST_OF_FEW,
    ...crowds,
  },
  { name: 'idle-peers', metric: metrics.IDLE_LOAD, ...crowds },
  {
    name: 'many-channels',
    sides: ['10,000 channels', '10 channels'],
    metric: metrics.MESSAGE_COST,
    ours: busyEcho({ channels: 10_000 }),
    peer: tenChannels,
  },
  {
    name: 'idle-channels',
    sides: ['10 of 10,000 channels', '10 channels'],
    metric: metrics.MESSAGE_COST,
    ours: busyEcho({ channels: 10_000, talking: 10 }),
    peer: tenChannels,
  },
  ...natsHop('nats', true),
  ...natsHop('nats-unreliable', false),
];
