// For our own packages above the runtime. None of this is published.
export { ChannelOverflow, EXEMPT } from '@sealane/session';
export { decodeTextFile } from '@sealane/wire';
export { messageOf } from './errors.ts';
export { canonicalAddress, formatAddress, networkOf } from './net/addresses.ts';
export { type Announcement, formatAnnouncement, parseAnnouncement } from './net/announcement.ts';
