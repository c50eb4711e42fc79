import { createReadStream, fstatSync, openSync } from 'node:fs';
import { addAbortSignal, type Readable } from 'node:stream';
import { type Finding, Inspector, TextReport } from '@sealane/inspect';
import type { Command } from 'commander';
import { integerIn } from '../arguments.ts';
import { reasonOf, UsageError } from '../failure.ts';
import { readNamedFile } from '../files.ts';
import { Output } from '../output.ts';
import { watchForInterruption } from '../signals.ts';
import { printable } from '../terminal.ts';

interface InspectFlags {
  keylog?: string;
  json?: true;
  tcpOptionKind?: number;
}

export function addInspectCommand(program: Command): void {
  program
    .command('inspect')
    .summary('explain the SCTP associations in a capture')
    .description(
      'Read a capture, and give a timeline and a verdict for each SCTP association. ' +
        'Exits with 0 if the whole file could be read, whatever it shows.',
    )
    .argument('<file>', 'a pcap or pcapng file, or "-" for standard input')
    .option('--keylog <file>', 'DTLS secrets, with which HMACs are verified and records decrypted')
    .option('--json', 'write a JSON object a line; the last is the summary')
    .option(
      '--tcp-option-kind <n>',
      'the TCP option that carries a CRC32c (default: 253)',
      integerIn(35, 255),
    )
    .action(run);
}

async function run(path: string, flags: InspectFlags): Promise<void> {
  const name = path === '-' ? 'standard input' : path;
  const keyLog = flags.keylog === undefined ? undefined : readNamedFile('--keylog', flags.keylog);
  const input = openInput(path, name);
  const output = new Output();
  const lines: string[] = [];
  const report = new TextReport((line) => lines.push(`${printable(line)}\n`));
  const inspector = new Inspector({
    keyLog,
    tcpOptionKind: flags.tcpOptionKind,
    onFinding: (finding) => (flags.json ? lines.push(jsonLine(finding)) : report.add(finding)),
  });

  // Ctrl-C ends a live capture, and the verdicts on what came before it are still wanted.
  const interruption = watchForInterruption();
  let readFailure: unknown;
  try {
    for await (const piece of addAbortSignal(interruption, input)) {
      if (!inspector.push(piece)) break;
      if (lines.length > 0) await output.write(lines.splice(0).join(''));
    }
  } catch (error) {
    if (error !== input.errored) throw error;
    readFailure = interruption.reason ?? new Error(`cannot read ${name}: ${reasonOf(error)}`);
  }
  const fault = inspector.end();
  await output.write(lines.join(''));
  await output.flush();
  if (readFailure) throw readFailure;
  if (fault) throw new Error(`${name}: ${asRemark(fault.text)}`);
}

function openInput(path: string, name: string): Readable {
  if (path === '-' && process.stdin.isTTY) {
    throw new UsageError('standard input is a terminal: give a file, or pipe a capture in');
  }
  let fd: number;
  try {
    fd = path === '-' ? 0 : openSync(path, 'r');
  } catch (error) {
    throw new Error(`cannot read ${name}: ${reasonOf(error)}`);
  }
  if (fstatSync(fd).isDirectory()) throw new Error(`${name} is a folder: give a capture file`);
  return path === '-' ? process.stdin : createReadStream(path, { fd });
}

/** In ASCII, since JSON itself lets some of a terminal's control characters through. */
function jsonLine(finding: Finding): string {
  const json = JSON.stringify(finding).replace(
    /[^ -~]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  return `${json}\n`;
}

/** A sentence in the style of the command's other messages. */
function asRemark(sentence: string): string {
  return sentence[0].toLowerCase() + sentence.slice(1).replace(/\.$/, '');
}
