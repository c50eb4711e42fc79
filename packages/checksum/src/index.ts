export { type Checksum, type ChecksumAlgorithm, createChecksum } from './checksum.ts';
export { checkedCrc32c, crc32c } from './crc32c.ts';
export { adjustInternetChecksum } from './internet.ts';
export type { TcpChecksum, TcpConnection } from './tcp/connection.ts';
export {
  chooseTcpChecksum,
  negotiateTcpChecksum,
  type TcpChecksumPolicy,
} from './tcp/negotiate.ts';
export { sealTcpSegment, type TcpSender } from './tcp/seal.ts';
export { type TcpVerdict, verifyTcpSegment } from './tcp/verify.ts';
