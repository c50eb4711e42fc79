export { crc32c } from '@sealane/checksum';
