// The classic format of tcpdump.
import { damaged, type FrameSink, MAX_RECORD_LENGTH, type Parser, viewOf } from './frames.ts';

/** By its magic number, how many parts of a second a file counts. */
const RESOLUTIONS = new Map([
  [0xa1b2c3d4, 1e6],
  [0xa1b23c4d, 1e9],
]);

const HEADER_AFTER_MAGIC = 20;
const RECORD_HEADER_LENGTH = 16;
/** Some writers pass the snap length that they declare, but none passes tcpdump's default. */
const USUAL_SNAP_LENGTH = 262_144;

/** Undefined if the file is of another format. */
export function pcapParser(magic: Uint8Array, sink: FrameSink): Parser | undefined {
  for (const littleEndian of [true, false]) {
    const resolution = RESOLUTIONS.get(viewOf(magic).getUint32(0, littleEndian));
    if (resolution) return parse(littleEndian, resolution, sink);
  }
  return undefined;
}

function* parse(littleEndian: boolean, resolution: number, sink: FrameSink): Parser {
  const header = viewOf(yield { length: HEADER_AFTER_MAGIC });
  const snapLength = header.getUint32(12, littleEndian);
  const limit = Math.min(Math.max(snapLength, USUAL_SNAP_LENGTH), MAX_RECORD_LENGTH);
  // The upper bits tell of a frame check sequence, which IP's own length leaves out anyway.
  const linkType = header.getUint32(16, littleEndian) & 0xffff;
  for (;;) {
    const record = viewOf(yield { length: RECORD_HEADER_LENGTH, mayEnd: true });
    const time = record.getUint32(0, littleEndian) + record.getUint32(4, littleEndian) / resolution;
    const length = record.getUint32(8, littleEndian);
    if (length > limit) throw damaged(`a frame claims to have ${length} bytes`);
    sink.frame({ time, linkType, bytes: yield { length } });
  }
}
