import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { nkeys } from '@nats-io/transport-node';
import type { NatsOptions } from '@sealane/bus-nats/declarations';
import { createCertificateAuthority, issueCertificate } from '@sealane/runtime';
import { describe, expect, type TestContext, test } from 'vitest';
import { openBus } from '../../packages/gateway/src/open-bus.ts';
import {
  follow,
  LIMITS,
  member,
  missed,
  numbers,
  publishAll,
  quietLog,
} from '../../packages/rooms/test/bus/support.ts';
import { temporaryFolder } from '../support/folders.ts';
import { startNats } from '../support/nats.ts';
import { operate } from './buses.ts';

const SECRET = 'the-secret';

async function expectToWork(nats: NatsOptions) {
  const bus = await openBus({ nats, history: LIMITS }, quietLog);
  try {
    const { position } = await follow(bus, 'room');
    await bus.join('room', member('ann'));
    await publishAll(bus, 'room', numbers(12));
    expect(await missed(bus, 'room', position)).toEqual(numbers(12));
  } finally {
    await bus.close();
  }
}

async function expectRefusal(nats: NatsOptions, code: string, says: string, secret = SECRET) {
  const error = await openBus({ nats, history: LIMITS }, quietLog).then(
    (bus) => bus.close(),
    (thrown) => thrown,
  );
  expect(error).toMatchObject({ code, message: expect.stringContaining(says) });
  expect(inspect(error, { depth: null, showHidden: true })).not.toContain(secret);
}

describe('starting fails clearly', () => {
  test('without NATS', async (context) => {
    const nats = await startNats(context);
    await nats.kill();
    const address = `127.0.0.1:${nats.port}`;
    await expectRefusal(
      { servers: `nats://ann:${SECRET}@${address}` },
      'ERR_NATS_UNREACHABLE',
      address,
    );
  });

  test('without JetStream', async (context) => {
    const { url } = await startNats(context, { jetStream: false });
    await expectRefusal({ servers: url }, 'ERR_NATS_JETSTREAM', '--jetstream');
  });

  test('with more replicas or history than the server can hold', async (context) => {
    const { url } = await startNats(context);
    await expectRefusal({ servers: url, replicas: 3 }, 'ERR_NATS_JETSTREAM', 'replicas > 1');
    const opening = openBus(
      { nats: { servers: url }, history: { ...LIMITS, bytes: 2 ** 52 } },
      quietLog,
    );
    await expect(opening).rejects.toThrow(/insufficient storage/);
  });

  test("when another's stream has the name, which is left alone", async (context) => {
    const nats = await startNats(context);
    const { streams } = await operate(context, nats);
    const { config } = await streams.add({ name: 'sealane_messages', subjects: ['a.b.c'] });
    await expectRefusal({ servers: nats.url }, 'ERR_NATS_JETSTREAM', 'another namespace');
    expect((await streams.info('sealane_messages')).config).toEqual(config);
  });

  test.each<[string, Partial<NatsOptions>]>([
    ['servers', { servers: [] }],
    ['servers', { servers: '' }],
    ['servers', { servers: `http://ann:${SECRET}@127.0.0.1:1` }],
    ['servers', { servers: `nats://ann:${SECRET}@127.0.0.1:port` }],
    ['servers', { servers: `nats://ann:${SECRET}%@127.0.0.1:1` }],
    ['namespace', { namespace: 'a.>' }],
    ['replicas', { replicas: 0 }],
    ['user', { password: SECRET }],
    ['credentials', { token: SECRET, user: 'ann', password: SECRET }],
    ['credentials', { credentials: SECRET }],
    ['tls.ca', { tls: { ca: SECRET } }],
    ['tls.key', { tls: { cert: 'not PEM', key: SECRET } }],
    ['tls.cert', { tls: { key: SECRET } }],
  ])('with a bad nats.%s', (key, options) =>
    expectRefusal({ servers: '127.0.0.1:1', ...options }, 'ERR_INVALID_OPTION', `nats.${key} `),
  );
});

describe('credentials', () => {
  const refused = (nats: NatsOptions, secret?: string) =>
    expectRefusal(nats, 'ERR_NATS_AUTHORIZATION', 'refused', secret);

  test('a token', async (context) => {
    const { url, port } = await startNats(context, {
      config: `authorization { token: "${SECRET}" }`,
    });
    await expectToWork({ servers: url, token: SECRET });
    await expectToWork({ servers: `nats://${SECRET}@127.0.0.1:${port}` });
    await refused({ servers: url, token: `not ${SECRET}` });
    await refused({ servers: url });
  });

  test('a user and password, with only the permissions that docs/guide/nats.md lists', async (context) => {
    const password = `${SECRET}@/`;
    const api = ['STREAM.*', 'STREAM.MSG.GET'].map((call) => `$JS.API.${call}`);
    const consumers = ['CREATE', 'DELETE', 'MSG.NEXT'].map((call) => `$JS.API.CONSUMER.${call}`);
    const publish = ['sealane_messages', 'sealane_ledger'].flatMap((stream) => [
      ...api.map((call) => `${call}.${stream}`),
      ...consumers.map((call) => `${call}.${stream}.>`),
    ]);
    const permissions = { publish: ['sealane.>', ...publish], subscribe: ['sealane.>'] };
    const users = JSON.stringify([{ user: 'ann', password, permissions }]);
    const { url, port } = await startNats(context, { config: `authorization { users: ${users} }` });
    await expectToWork({ servers: url, user: 'ann', password });
    await expectToWork({ servers: `nats://ann:${encodeURIComponent(password)}@127.0.0.1:${port}` });
    await refused({ servers: url, user: 'ann', password: SECRET });
  });

  test('a creds file, also as Windows writes it', async (context) => {
    const [operator, system, account] = [
      nkeys.createOperator(),
      nkeys.createAccount(),
      nkeys.createAccount(),
    ];
    const unlimited = { subs: -1, data: -1, payload: -1 };
    const accountLimits = { ...unlimited, conn: -1, imports: -1, exports: -1, wildcards: true };
    const storage = { disk_storage: -1, mem_storage: -1, streams: -1, consumer: -1 };
    const accounts = {
      [system.getPublicKey()]: natsJwt(operator, system, {
        type: 'account',
        limits: accountLimits,
      }),
      [account.getPublicKey()]: natsJwt(operator, account, {
        type: 'account',
        limits: { ...accountLimits, ...storage },
      }),
    };
    const config = [
      `operator: "${natsJwt(operator, operator, { type: 'operator' })}"`,
      `system_account: ${system.getPublicKey()}`,
      'resolver: MEMORY',
      `resolver_preload: ${JSON.stringify(accounts, null, 1)}`,
    ].join('\n');
    const { url } = await startNats(context, { config });

    const user = nkeys.createUser();
    const seed = Buffer.from(user.getSeed()).toString();
    const credsFrom = (issuer: KeyPair) => [
      ...[
        '-----BEGIN NATS USER JWT-----',
        natsJwt(issuer, user, { type: 'user', ...unlimited }),
        '------END NATS USER JWT------',
        '',
      ],
      ...['-----BEGIN USER NKEY SEED-----', seed, '------END USER NKEY SEED------'],
    ];
    await expectToWork({ servers: url, credentials: `${credsFrom(account).join('\n')}\n` });
    await expectToWork({
      servers: url,
      credentials: Buffer.from(`\ufeff${credsFrom(account).join(' \r\n')}`, 'utf16le'),
    });
    await refused({ servers: url, credentials: credsFrom(nkeys.createAccount()).join('\n') }, seed);
  });
});

type KeyPair = ReturnType<typeof nkeys.createUser>;

function natsJwt(issuer: KeyPair, subject: KeyPair, claims: object) {
  const body = {
    iss: issuer.getPublicKey(),
    sub: subject.getPublicKey(),
    iat: 1,
    nats: { ...claims, version: 2 },
  };
  const signed = [{ typ: 'JWT', alg: 'ed25519-nkey' }, body]
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.');
  return `${signed}.${Buffer.from(issuer.sign(Buffer.from(signed))).toString('base64url')}`;
}

describe('TLS', () => {
  async function startWithTls(context: TestContext, name: string, verify = false) {
    const authority = await createCertificateAuthority();
    const { cert, key } = await issueCertificate(authority, { names: [name] });
    const folder = temporaryFolder(context);
    const files = Object.entries({ ca: authority.cert, cert, key }).map(([kind, pem]) => {
      writeFileSync(join(folder, kind), pem);
      return `${kind}_file: "${join(folder, kind)}"`;
    });
    const { port } = await startNats(context, {
      config: `tls { ${files.join(', ')}, verify: ${verify}, timeout: 20 }`,
    });
    return { authority, servers: `tls://127.0.0.1:${port}`, ca: authority.cert };
  }

  test('works with a CA and a client certificate, and not with less', async (context) => {
    const { authority, servers, ca } = await startWithTls(context, '127.0.0.1', true);
    const client = await issueCertificate(authority, { names: ['gateway.test'] });
    await expectToWork({ servers, tls: { ca, ...client } });
    await expectRefusal({ servers, tls: client }, 'ERR_NATS_TLS', 'CA', client.key.split('\n')[1]);
    await expect(expectToWork({ servers, tls: { ca } })).rejects.toThrow(/certificate/);
  });

  test('refuses a certificate for another name', async (context) => {
    const { servers, ca } = await startWithTls(context, 'localhost');
    await expectRefusal({ servers, tls: { ca } }, 'ERR_NATS_TLS', '127.0.0.1 is not in');
    await expectToWork({ servers: servers.replace('127.0.0.1', 'localhost'), tls: { ca } });
  });

  test('once asked for, is never done without', async (context) => {
    const { url } = await startNats(context);
    await expectRefusal({ servers: url.replace('nats:', 'tls:') }, 'ERR_NATS_TLS', 'has TLS on');
    await expectRefusal({ servers: url, tls: {} }, 'ERR_NATS_TLS', 'has TLS on');
  });
});
