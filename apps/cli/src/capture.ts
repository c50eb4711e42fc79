import { createWriteStream, fstatSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import {
  encodeCapturedPacket,
  encodeCaptureHeader,
  encodeDropCount,
  type TappedPacket,
} from '@sealane/inspect';
import type { Command } from 'commander';
import { reasonOf } from './failure.ts';
import { openPrivately } from './files.ts';
import { note } from './terminal.ts';

/** What may wait for the disk. Packets beyond it are left out, and traffic is never held up. */
const MAX_WAITING_BYTES = 16 * 1024 * 1024;

export interface CaptureFlags {
  pcap?: string;
}

export interface Capture {
  /** For the option of that name. It needs no `this`. */
  readonly onPacket: (packet: TappedPacket) => void;
  /** Resolves once all has been written. A failure is told as it happens, and never thrown. */
  close(): Promise<void>;
}

export function addCaptureFlag(command: Command): Command {
  return command.option(
    '--pcap <file>',
    'write the SCTP packets here, for Wireshark or "sealane inspect"',
  );
}

/** `warn` takes the remarks for the person. */
export function openCapture(path: string, warn: (text: string) => void = note): Capture {
  return new CaptureFile(path, warn);
}

class CaptureFile implements Capture {
  readonly #path: string;
  readonly #warn: (text: string) => void;
  readonly #file: Writable;
  #holdsDecrypted = false;
  #dropped = 0;

  constructor(path: string, warn: (text: string) => void) {
    this.#path = path;
    this.#warn = warn;
    this.#file = openStream(path);
    this.#file.on('error', (error) => {
      warn(`cannot write --pcap ${path}: ${reasonOf(error)}; the capture ends here`);
    });
    this.#file.write(encodeCaptureHeader());
  }

  readonly onPacket = (packet: TappedPacket): void => {
    if (!this.#file.writable) return;
    if (packet.layer === 'decrypted' && !this.#holdsDecrypted) {
      this.#holdsDecrypted = true;
      this.#warn(`warning: ${this.#path} holds decrypted WebRTC traffic: its messages can be read`);
    }
    if (this.#file.writableLength < MAX_WAITING_BYTES) {
      this.#file.write(encodeCapturedPacket(packet, now()));
    } else if (this.#dropped++ === 0) {
      this.#warn(`${this.#path} is written too slowly: packets are being left out of the capture`);
    }
  };

  async close(): Promise<void> {
    if (this.#file.writable) {
      if (this.#dropped > 0) {
        this.#file.write(encodeDropCount(this.#dropped, now()));
        this.#warn(`${this.#dropped} packets were left out of ${this.#path}`);
      }
      this.#file.end();
    }
    await finished(this.#file, { readable: false }).catch(() => {});
  }
}

function openStream(path: string): Writable {
  const fd = openPrivately('--pcap', path, 'w');
  // A file stream would block a thread on a full pipe, and then the process could not exit.
  return fstatSync(fd).isFIFO()
    ? new Socket({ fd, readable: false })
    : createWriteStream(path, { fd });
}

function now(): number {
  return performance.timeOrigin + performance.now();
}
