export {
  encodeCapturedPacket,
  encodeCaptureHeader,
  encodeDropCount,
  type TappedPacket,
} from './file/pcapng-writer.ts';
export type { Finding } from './findings.ts';
export { Inspector } from './inspector.ts';
export { TextReport } from './report/text-report.ts';
