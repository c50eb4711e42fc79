import type { Finding, Remark, Summary, TimelineEvent } from '../findings.ts';
import { counted, grouped } from '../words.ts';
import {
  associationRows,
  associationTitle,
  flowRows,
  flowTitle,
  type Row,
  remarkRow,
} from './verdicts.ts';

const WIDTH = 100;
const HEADING_WIDTH = 14;
/** Timelines wait for their verdicts, so that each is read in one piece, up to so many lines. */
const MAX_WAITING_LINES = 20_000;
const MAX_RECALLED = 20;

/** Turns findings into lines for a person. The lines may hold a peer's control characters. */
export class TextReport {
  readonly #write: (line: string) => void;
  readonly #timelines = new Map<number, string[]>();
  #waitingLines = 0;
  readonly #notices: Remark[] = [];
  readonly #outcomes = new Map<string, number>();
  #flows = 0;
  /** The first few causes and warnings, said again where the eye ends up. */
  readonly #troubles: Record<'failure' | 'warning', { title: string; remark: Remark }[]> = {
    failure: [],
    warning: [],
  };
  #troubled = 0;

  constructor(write: (line: string) => void) {
    this.#write = write;
  }

  add(finding: Finding): void {
    if ('event' in finding) {
      this.#addEvent(finding.event);
    } else if ('association' in finding) {
      const { association } = finding;
      const { outcome } = association;
      this.#outcomes.set(outcome, (this.#outcomes.get(outcome) ?? 0) + 1);
      this.#conclude(association, associationTitle(association), associationRows(association));
    } else if ('tcpFlow' in finding) {
      this.#flows++;
      this.#conclude(finding.tcpFlow, flowTitle(finding.tcpFlow), flowRows(finding.tcpFlow));
    } else if ('notice' in finding) {
      this.#notices.push(finding.notice);
    } else if ('summary' in finding) {
      this.#summarize(finding.summary);
    }
  }

  #addEvent({ id, frame, time, from, text }: TimelineEvent): void {
    const lines = this.#timelines.get(id) ?? [];
    this.#timelines.set(id, lines);
    lines.push(columns(time.toFixed(3), String(frame), from, text));
    if (++this.#waitingLines < MAX_WAITING_LINES) return;
    for (const waiting of this.#timelines.keys()) {
      this.#writeTimeline(waiting, `Timeline of number ${waiting}, to be continued`);
    }
  }

  #conclude(subject: { id: number; remarks: readonly Remark[] }, title: string, rows: Row[]): void {
    this.#writeTimeline(subject.id, title);
    for (const row of rows) this.#writeRow(row);
    this.#write('');
    const remark = subject.remarks.at(0);
    if (!remark || remark.severity === 'note') return;
    this.#troubled++;
    const troubles = this.#troubles[remark.severity];
    if (troubles.length < MAX_RECALLED) troubles.push({ title, remark });
  }

  #writeTimeline(id: number, title: string): void {
    const lines = this.#timelines.get(id) ?? [];
    this.#timelines.delete(id);
    this.#waitingLines -= lines.length;
    this.#write(title);
    if (lines.length > 0) this.#write(columns('seconds', 'frame', 'from', 'event'));
    for (const line of lines) this.#write(line);
    this.#write('');
  }

  #summarize({ sctpPackets, badChecksums, authChunks, authVerified }: Summary): void {
    const outcomes = [...this.#outcomes];
    const total = outcomes.reduce((sum, [, count]) => sum + count, 0);
    const notices = this.#notices.filter(({ severity }) => severity !== 'failure');
    if (total + this.#flows + notices.length === 0) return;

    this.#write('Summary');
    const ends = outcomes.map(([outcome, count]) => `${grouped(count)} ${outcome}`).join(', ');
    const found = `${counted(sctpPackets, 'packet')} in ${counted(total, 'association')}`;
    this.#writeRow(['SCTP', ends ? `${found}: ${ends}` : found]);
    if (this.#flows > 0) {
      this.#writeRow(['TCP', `${counted(this.#flows, 'flow')} asked for an alternate checksum`]);
    }
    this.#writeRow(['Checksums', `${grouped(badChecksums)} wrong`]);
    if (authChunks > 0) {
      this.#writeRow(['HMACs', `${grouped(authVerified)} of ${grouped(authChunks)} verified`]);
    }
    for (const notice of notices) this.#writeRow(remarkRow(notice));

    const recalled = [...this.#troubles.failure, ...this.#troubles.warning].slice(0, MAX_RECALLED);
    for (const { title, remark } of recalled) {
      this.#write('');
      const topic = remark.code.replaceAll('-', ' ');
      this.#write(`${title}: ${remark.severity === 'failure' ? 'FAILED' : 'warning'} (${topic})`);
      this.#writeRow(remarkRow(remark));
    }
    const more = this.#troubled - recalled.length;
    if (more > 0) this.#writeRow(['', `See above for ${grouped(more)} more.`]);
  }

  #writeRow([heading, text]: Row): void {
    let line = `  ${heading}`.padEnd(HEADING_WIDTH);
    for (const word of text.split(' ')) {
      if (line.length > HEADING_WIDTH && line.length + word.length >= WIDTH) {
        this.#write(line);
        line = ' '.repeat(HEADING_WIDTH);
      }
      line += ` ${word}`;
    }
    this.#write(line);
  }
}

function columns(time: string, frame: string, from: string, text: string): string {
  return `  ${time.padStart(9)} ${frame.padStart(7)}  ${from.padEnd(6)}  ${text}`;
}
