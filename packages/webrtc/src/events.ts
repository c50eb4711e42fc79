import type { SctpEvent } from '@sealane/sctp';
import type { TransportEvent } from '@sealane/wire';

export type WebRtcEvent = TransportEvent | Extract<SctpEvent, { type: 'sender-dry' }>;
