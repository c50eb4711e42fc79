// For our own packages above the runtime. None of this is published.
export { ChannelOverflow, EXEMPT } from '@sealane/session';
export { type Address, decodeTextFile } from '@sealane/wire';
export { onAbort } from './async/promises.ts';
export { messageOf, systemCodeOf, toSealaneError } from './errors.ts';
export { canonicalAddress, formatAddress, networkOf } from './net/addresses.ts';
export { type Announcement, formatAnnouncement, parseAnnouncement } from './net/announcement.ts';
