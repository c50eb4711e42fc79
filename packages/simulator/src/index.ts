export type { Address } from '@sealane/wire';
export { EndpointHost, type Host, machineHost } from './host.ts';
export { type Conditions, type Datagram, Network, routeBetween } from './network.ts';
export { SeededRandom } from './random.ts';
