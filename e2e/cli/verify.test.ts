import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as x509 from '@peculiar/asn1-x509';
import { expect, test } from 'vitest';
import { toDer } from '../../packages/pki/test/fixtures.ts';
import {
  authority,
  endEntity,
  extension,
  type Holder,
  list,
} from '../../packages/pki/test/generate.ts';
import { temporaryFolder } from '../support/folders.ts';
import { dial, PATIENCE, serve } from './serve-support.ts';
import { oneLine, run } from './support.ts';

const root = authority('root');
const issuer = authority('issuer', root);
const signer = endEntity('issuer', root, { usage: x509.KeyUsageFlags.cRLSign });
const client = endEntity('ana', issuer, { to: '2040-01-01' });
const names = new x509.SubjectAlternativeName([new x509.GeneralName({ dNSName: 'a.example' })]);
const server = endEntity('server', root, {
  extensions: [
    extension(x509.id_ce_subjectAltName, names),
    extension(x509.id_ce_extKeyUsage, new x509.ExtendedKeyUsage([x509.id_kp_serverAuth])),
  ],
});
const keyOf = ({ keys }: Holder) => keys.privateKey.export({ type: 'pkcs8', format: 'pem' });

function folderOfFiles() {
  const folder = temporaryFolder();
  const files = {
    'root.pem': root.pem,
    'root.der': toDer(root.pem),
    'client.pem': client.pem + issuer.pem,
    'client.der': Buffer.concat([toDer(client.pem), toDer(issuer.pem)]),
    'downward.pem': root.pem + issuer.pem + signer.pem + client.pem,
    'server.pem': server.pem + keyOf(server),
    'root.crl': toDer(list(root)),
    'issuer.crl': list(issuer),
    'revoking.crl': list(signer, [client]),
  };
  for (const [name, contents] of Object.entries(files)) writeFileSync(join(folder, name), contents);
  return folder;
}

const verify = (line: string) => run(['verify', ...line.split(' ')], '', { cwd: folderOfFiles() });

test.each([
  [
    'client.der --ca root.der --crl root.crl --crl issuer.crl --require-crl',
    'ana is accepted as a client',
  ],
  [
    'downward.pem --ca root.pem --at 2040-01-01T01:00+01:00',
    'ana .* expires at 2040-01-01T00:00:00Z',
  ],
  ['server.pem --ca root.pem --servername a.example', 'a.example is accepted as a server'],
])('"verify %s" exits with 0', async (line, words) => {
  expect(await verify(line)).toEqual({ code: 0, stdout: expect.stringMatching(words), stderr: '' });
});

test.each([
  ['downward.pem --ca root.pem --crl revoking.crl', '"CN=ana" has been revoked'],
  ['client.pem --ca root.pem --crl root.crl --require-crl', 'no revocation list covers .*CN=ana'],
  ['client.pem --ca root.pem --require-crl', 'there is no revocation list'],
  ['client.pem --ca root.pem --at 2040-01-02', 'expired at 2040-01-01'],
  ['server.pem --ca root.pem --servername b.example', 'is for "a.example", not "b.example"'],
  ['server.pem --ca root.pem', 'clientAuth.*without --servername'],
  ['issuer.crl --ca root.pem', 'issuer.crl: .*belongs in --crl'],
])('"verify %s" exits with 1 and the cause', async (line, words) => {
  expect(await verify(line)).toEqual({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(oneLine(words)),
  });
});

test('a gateway with requireCrl admits only clients that its lists cover', async () => {
  const sctp = {
    certFile: 'server.pem',
    caFile: 'root.pem',
    crlFile: 'root.crl',
    requireCrl: true,
  };
  const { sctpPorts, logs } = await serve(
    { sctp, 'auth.anonymous': true },
    { folder: folderOfFiles() },
  );
  const connectAs = (holder: Holder) => {
    const own = { cert: holder.pem + issuer.pem, key: keyOf(holder) };
    return dial(sctpPorts[0], { ...own, ca: root.pem, servername: 'a.example' });
  };
  const covered = await connectAs(endEntity('covered', root));
  await (await covered.openChannel('lobby')).send('hello');
  expect((await covered.close()).delivered).toBe(true);

  // A DTLS 1.3 client finishes its handshake before the server has judged it.
  const refusal = await connectAs(client).then(
    async (peer) => (await peer.closed).error,
    (error) => error,
  );
  expect(refusal.message).toContain('bad_certificate');
  await expect
    .poll(() => JSON.stringify(logs()), PATIENCE)
    .toMatch(/no revocation list covers.*CN=ana/);
});
