import { X509Certificate } from 'node:crypto';
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { createCertificateAuthority, issueCertificate } from '@sealane/runtime';
import { type Command, Option } from 'commander';
import { integerIn } from '../arguments.ts';
import { reasonOf, UsageError } from '../failure.ts';
import { type KeyPair, keyPairFiles, readNamedFile, writeKeyPair } from '../files.ts';
import { loadPassphrase, passphraseFlag } from '../security.ts';
import { LOOPBACK_NAMES } from '../state.ts';
import { printable } from '../terminal.ts';

type Authority = Parameters<typeof issueCertificate>[0];
type KeyType = Parameters<typeof issueCertificate>[1]['keyType'];

interface CertFlags {
  dir: string;
  out?: string;
  days: number;
  keyType?: KeyType;
  force?: true;
  passphraseFile?: string;
}

const KEY_TYPES: readonly NonNullable<KeyType>[] = ['P-256', 'P-384', 'ed25519', 'rsa'];
const AUTHORITY_DAYS = 3650;

const EXAMPLES = `
Examples:
  sealane cert                        a CA, and server and client for localhost
  sealane cert db.example 10.0.0.5    db.example.pem and .key, from the same CA`;

export function addCertCommand(program: Command): void {
  program
    .command('cert')
    .summary('make a certificate authority and certificates')
    .description(
      "Make a certificate for the given names, signed by the folder's ca.pem, which is made " +
        'first if there is none. Each certificate serves a client or a server.',
    )
    .argument('[names...]', 'DNS names and IP addresses')
    .option('--dir <dir>', 'the folder of the CA and the new files', '.')
    .option('--out <name>', 'write NAME.pem and NAME.key (default: the first name)')
    .option('--days <n>', 'how long the certificate is valid', integerIn(1, AUTHORITY_DAYS), 365)
    .addOption(new Option('--key-type <type>', 'the kind of new keys').choices(KEY_TYPES))
    .addOption(passphraseFlag())
    .option('--force', 'replace a certificate that exists; never the CA')
    .addHelpText('after', EXAMPLES)
    .action(run);
}

async function run(names: string[], flags: CertFlags): Promise<void> {
  const { dir, days, keyType } = flags;
  const wanted = plan(names, flags);
  const authorityBase = join(dir, 'ca');

  // Everything is made before anything is written, so a bad name leaves no files behind.
  const pairs: (KeyPair & { base: string; what: string })[] = [];
  let authority = readAuthority(authorityBase, flags);
  if (!authority) {
    const created = await createCertificateAuthority({ days: AUTHORITY_DAYS, keyType });
    pairs.push({ base: authorityBase, what: 'certificate authority', ...created });
    authority = created;
  }
  for (const { base, names } of wanted) {
    const issued = await issueCertificate(authority, { names, days, keyType });
    pairs.push({ base, what: `for ${names.join(', ')}`, ...issued });
  }

  try {
    mkdirSync(dir, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw new Error(`cannot use --dir ${dir}: ${reasonOf(error)}`);
  }
  for (const pair of pairs) {
    writeKeyPair(pair.base, pair);
    const files = keyPairFiles(pair.base);
    console.log(printable(`${files.cert}, ${files.key}: ${pair.what}`));
    console.log(`  SHA-256 ${new X509Certificate(pair.cert).fingerprint256}`);
  }
}

function plan(
  names: readonly string[],
  { dir, out, force }: CertFlags,
): { base: string; names: readonly string[] }[] {
  if (names.length === 0 && out !== undefined) throw new UsageError('--out needs names to certify');
  const stems: [string, readonly string[]][] =
    names.length > 0
      ? [[out ?? names[0].replace(/[^\w.-]/g, '_'), names]]
      : Object.entries({ server: LOOPBACK_NAMES, client: ['client'] });

  return stems.map(([stem, names]) => {
    if (/^(ca|\.*)$|[/\\]/i.test(stem)) {
      throw new UsageError(`cannot name the files "${stem}": choose a plain name with --out`);
    }
    const base = join(dir, stem);
    const taken = Object.values(keyPairFiles(base)).find(existsSync);
    if (taken && !force) throw new Error(`${taken} exists: pass --force to replace it`);
    return { base, names };
  });
}

function readAuthority(base: string, flags: CertFlags): Authority | undefined {
  const files = keyPairFiles(base);
  if (!Object.values(files).some(existsSync)) return undefined;
  return {
    cert: readNamedFile('the authority', files.cert),
    key: readNamedFile("the authority's key", files.key),
    passphrase: loadPassphrase(flags),
  };
}
