import { readChain, Trust } from '@sealane/pki';
import { messageOf } from '@sealane/runtime/support';
import { type Command, InvalidArgumentError } from 'commander';
import { hasCode } from '../failure.ts';
import { readNamedFile } from '../files.ts';
import { Output } from '../output.ts';
import {
  caFlag,
  crlFlag,
  loadAuthorities,
  requireCrlFlag,
  type SecurityFlags,
} from '../security.ts';
import { printable } from '../terminal.ts';

interface VerifyFlags extends Pick<SecurityFlags, 'ca' | 'crl' | 'requireCrl'> {
  at?: Date;
  servername?: string;
}

const DATE = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:?\d\d)?)?$/;

const EXAMPLES = `
Examples:
  sealane verify client.pem --ca ca.pem --crl ca.crl --require-crl
  sealane verify server.pem --ca ca.pem --servername db.example --at 2031-01-01`;

export function addVerifyCommand(program: Command): void {
  program
    .command('verify')
    .summary('check a certificate chain as a handshake would')
    .description(
      "Check a chain as a listener checks a client's, or with --servername as a client checks " +
        "a server's. Exits with 0 if it would be accepted, or with 1 and the cause.",
    )
    .argument('<chain>', 'a file with the certificate and any intermediates, PEM or DER')
    .addOption(caFlag().makeOptionMandatory())
    .addOption(crlFlag())
    .addOption(requireCrlFlag())
    .option(
      '--at <date>',
      'check as of then, in UTC unless it has an offset (default: now)',
      parseDate,
    )
    .option('--servername <name>', "check it as a server's, for this DNS name or address")
    .addHelpText('after', EXAMPLES)
    .action(run);
}

async function run(path: string, flags: VerifyFlags): Promise<void> {
  const { at, servername } = flags;
  const role = servername === undefined ? 'client' : 'server';
  const chain = readChainFile(path);
  const trust = new Trust(loadAuthorities(flags));
  const peer = await trust.validate(chain, { role, servername, at }).catch((error: unknown) => {
    const mayBeServer = hasCode(error, 'ERR_CERTIFICATE_USAGE') && role === 'client';
    if (!mayBeServer) throw error;
    throw new Error(`${messageOf(error)} (without --servername, it is checked as a client's)`);
  });
  const verdict = `${path}: ${peer.identity.name} is accepted as a ${role}`;
  const output = new Output();
  await output.write(
    `${printable(verdict)}; its path expires at ${peer.notAfter.toISOString().replace('.000', '')}\n`,
  );
  await output.flush();
}

function readChainFile(path: string): Uint8Array[] {
  const file = readNamedFile('the chain', path);
  try {
    return readChain(file);
  } catch (error) {
    throw new Error(`${path}: ${messageOf(error)}`);
  }
}

/** ISO 8601 only: `Date` would guess at 01/02/2030, and turn 30 February into a day in March. */
function parseDate(text: string): Date {
  const [, day, time = '00:00', zone = 'Z'] = DATE.exec(text.toUpperCase()) ?? [];
  const date = new Date(`${day}T${time}${zone}`);
  if (!Number.isNaN(date.getTime()) && new Date(day).toISOString().startsWith(day)) return date;
  throw new InvalidArgumentError('Give a date like 2030-06-01 or 2030-06-01T12:00:00Z.');
}
