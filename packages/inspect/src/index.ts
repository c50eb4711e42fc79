export {
  encodeCapturedPacket,
  encodeCaptureHeader,
  encodeDropCount,
  type TappedPacket,
} from './file/pcapng-writer.ts';
