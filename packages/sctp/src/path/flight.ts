import type { SentChunk } from '../send/sent-chunk.ts';

/** The chunks in flight on one path, linked in the order in which they were last sent. */
export class Flight {
  /** Of whole DATA chunks, with headers and padding. */
  bytes = 0;
  oldest: SentChunk | undefined;
  newest: SentChunk | undefined;
  /** The number of the next packet with data. SCTP has none on the wire. */
  nextPacket = 1;
  /** How far the loss detector has come among chunks that no SACK has had room to report. */
  bookmark: SentChunk | undefined;

  add(chunk: SentChunk, size: number): void {
    this.bytes += size;
    chunk.packet = this.nextPacket;
    chunk.sentBefore = this.newest;
    if (this.newest) this.newest.sentAfter = chunk;
    else this.oldest = chunk;
    this.newest = chunk;
  }

  remove(chunk: SentChunk, size: number): void {
    const { sentBefore, sentAfter } = chunk;
    this.bytes -= size;
    if (this.bookmark === chunk) this.bookmark = sentBefore;
    if (sentBefore) sentBefore.sentAfter = sentAfter;
    else this.oldest = sentAfter;
    if (sentAfter) sentAfter.sentBefore = sentBefore;
    else this.newest = sentBefore;
    chunk.sentBefore = undefined;
    chunk.sentAfter = undefined;
  }

  list(): SentChunk[] {
    const chunks: SentChunk[] = [];
    for (let chunk = this.oldest; chunk; chunk = chunk.sentAfter) chunks.push(chunk);
    return chunks;
  }
}
