// What trials measure. `key` names the figure in a trial's result.

const metric = (key, unit, better) => ({ key, unit, better });

export const EFFICIENCY = metric('megabytesPerCpuSecond', 'MB per CPU s', 'higher');
export const THROUGHPUT = metric('megabytesPerSecond', 'MB/s', 'higher');
export const MESSAGE_RATE = metric('messagesPerSecond', 'messages/s', 'higher');
export const LONGEST_GAP = metric('longestGap', 'ms, longest gap', 'lower');
export const ROUND_TRIP = metric('medianRoundTrip', 'µs', 'lower');
export const ROUND_TRIP_P99 = metric('p99RoundTrip', 'µs, p99', 'lower');
export const BYTE_COST = metric('serverCpuPerByte', 'CPU ns per byte', 'lower');
export const MESSAGE_COST = metric('serverCpuPerMessage', 'CPU µs per echo', 'lower');
export const MESSAGE_COST_OF_FEW = metric(
  'serverCpuPerMessageOfFew',
  'the same with 1,000 talking, less the idle cost',
  'lower',
);
export const IDLE_LOAD = metric('idleCores', 'cores', 'lower');
export const SETUP_COST = metric('serverCpuPerPeer', 'CPU ms per peer', 'lower');
export const IDLE_MEMORY = metric('memoryPerPeer', 'KiB per peer', 'lower');
export const DELIVERY_RATE = metric('deliveriesPerSecond', 'deliveries/s', 'higher');
export const DELAY = metric('medianDelay', 'µs', 'lower');
export const DELAY_P99 = metric('p99Delay', 'ms, p99 delay', 'lower');
export const DELIVERY_COST = metric('serverCpuPerDelivery', 'CPU µs per delivery', 'lower');
export const FIRST_SECOND = [
  metric('firstServerCpuPerDelivery', 'first second: CPU µs', 'lower'),
  metric('firstDeliveriesPerSecond', 'first second: deliveries/s', 'higher'),
  metric('firstP99Delay', 'first second: ms, p99', 'lower'),
];
export const JOIN_COST = metric('joinCpu', 'CPU ms for all to join', 'lower');

/** A figure above `bound` is marked as missed. */
const turn = (key, unit) => ({ ...metric(key, unit, 'lower'), bound: 100 });

export const LONGEST_TURN = turn('longestTurn', 'CPU ms, longest turn');
export const LONGEST_JOIN_TURN = turn('longestJoinTurn', 'CPU ms, longest turn, joining');
export const LONGEST_LEAVE_TURN = turn('longestLeaveTurn', 'CPU ms, longest turn, leaving');
