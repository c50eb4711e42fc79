import { join, resolve } from 'node:path';
import { createSelfSignedCertificate } from '@sealane/pki';
import { expect, onTestFinished, test, vi } from 'vitest';
import { prepareCertificates } from '../src/serve/certificates.ts';
import { longFlag, NAMES } from '../src/serve/configuration/names.ts';
import { createLog } from '../src/serve/log.ts';
import { startNode } from '../src/serve/node.ts';
import { type Given, load, loadForServing, SECRET, valueAt } from './configuration-support.ts';

const SAMPLES_IN_RANGE: Record<string, string> = {
  integer: '1400',
  size: '2MiB',
  time: '400ms',
  boolean: 'true',
  choice: '',
};

/** The error's message, without the temporary folder. */
async function refusalOf(attempt: () => unknown) {
  const error = await (async () => attempt())().then(
    () => expect.unreachable('it was accepted'),
    (error: Error) => error,
  );
  expect(error.message).not.toContain(SECRET.slice(0, 12));
  return error.message.replace(/\/\S*sealane-\w+\//g, '');
}

test('a flag beats the environment, which beats the file, which beats the default', () => {
  const { values } = load({
    file: 'http: { port: 1 }\nwebrtc: { port: 1 }\nworkers: 1\norigins: [https://a, https://b]',
    env: { SEALANE_HTTP_PORT: '2', SEALANE_WEBRTC_PORT: '2', SEALANE_WORKERS: '' },
    flags: '-p 3 --origin https://c --no-metrics',
  });
  expect(values).toMatchObject({
    http: { port: 3 },
    webrtc: { port: 2 },
    sctp: { port: 9899 },
    workers: 1,
    origins: ['https://c'],
    metrics: { enabled: false },
  });
});

test('every key can be given in a file, as a variable and as a flag, each with a name of its own', () => {
  const samples: Record<string, string> = {
    size: '64KiB',
    boolean: 'true',
    rights: 'true',
    urlPath: '/a',
    network: '10.0.0.0/8',
    announcement: '[2001:db8::7]:4000',
    signingSecret: SECRET,
    certificateRules: '[{"name":"a"}]',
    bareMessageRules: '[{"label":"a"}]',
    path: '/a',
  };
  for (const name of NAMES.filter(({ holds }) => holds !== 'secretFile')) {
    const { kind, choices, range } = name.setting;
    samples.time = `${Math.max(250, range?.[0] ?? 0)}ms`;
    const text = samples[kind] ?? choices?.at(-1) ?? String(range?.[1] ?? 7);
    const read = (given: Given) => {
      const { values, sources } = load(given);
      expect(Object.keys(sources)).toEqual([name.key]);
      return valueAt(values, name.key);
    };
    const value = read({ env: { [name.variable]: text } });
    expect(value).toBeDefined();
    expect(read({ file: `${name.key}: '${text}'` })).toEqual(value);
    const flags = text === 'true' ? longFlag(name) : `${longFlag(name)} ${text}`;
    if (name.holds === 'value') expect(read({ flags })).toEqual(value);
    else expect(() => load({ flags })).toThrow('others can see');
  }
});

test('the plugin and its listeners take every number, choice and switch', async () => {
  const tunable = NAMES.filter(
    ({ key, setting }) =>
      /^(webrtc|sctp|limits)\.(?!port|transport|requireCrl)/.test(key) &&
      setting.kind in SAMPLES_IN_RANGE,
  );
  const lines = tunable.map(
    ({ key, setting }) => `${key}: ${setting.choices?.at(-1) ?? SAMPLES_IN_RANGE[setting.kind]}`,
  );
  const configuration = loadForServing({
    file: [...lines, 'stateDir: state', 'log.level: silent'].join('\n'),
    flags: '--allow-anonymous --host 127.0.0.1 --port 0 --sctp-port 0',
  });
  await prepareCertificates(configuration);
  const node = await startNode(configuration, createLog(configuration));
  onTestFinished(() => node.stop());
  expect(tunable.length).toBeGreaterThan(50);
  expect((await fetch(`${node.addresses[0].url}readyz`)).status).toBe(200);
});

test('paths start at the file for the file, and at the working folder for the others', () => {
  const { values, folder } = load({
    file: 'sctp: { caFile: [a.pem, /b.pem] }\nstateDir: ../state',
    env: { SEALANE_PCAP: 'trace.pcap' },
  });
  expect(values.sctp.caFile).toEqual([join(folder, 'a.pem'), '/b.pem']);
  expect(values.stateDir).toBe(resolve(folder, '../state'));
  expect(values.pcap).toBe(resolve('trace.pcap'));
});

test("a secret's file loses its last line break, and a later source replaces it unread", () => {
  const file = 'auth: { jwt: { secretFile: jwt } }';
  const beside = { jwt: Buffer.from(`\ufeff${SECRET}\r\n`, 'utf16le') };
  expect(load({ file, beside }).values.auth.jwt.secret).toBe(SECRET);
  expect(load({ file, env: { SEALANE_JWT_SECRET: SECRET } }).values.auth.jwt.secret).toBe(SECRET);
});

const YAML = 'nats:\n  password: 0042\n  user: no\nsctp:\n  dtlsVersions: [1.3]\norigins:\n';
const AS_JSON = {
  nats: { password: '0042', user: 'no' },
  sctp: { dtlsVersions: [1.3] },
  host: null,
};

test.each([
  ['YAML', YAML],
  ['a byte-order mark and CRLF', `\ufeff${YAML.replaceAll('\n', '\r\n')}`],
  ['UTF-16', Buffer.from(`\ufeff${YAML}`, 'utf16le').swap16()],
  ['JSON with tabs', JSON.stringify(AS_JSON, null, '\t')],
])('%s gives each value as it was written', (_, file) => {
  const { nats, sctp, origins, host } = load({ file }).values;
  expect([nats.password, nats.user, sctp.dtlsVersions]).toEqual(['0042', 'no', ['1.3']]);
  expect([origins, host]).toEqual([undefined, undefined]);
});

test("variables that are not serve's are left alone", () => {
  const env = {
    SEALANE_NATIVE: '0',
    SEALANE_OFFLOAD: '0',
    SEALANE_TOKEN: 'a',
    SEALANE_PORT: 'tcp://10.0.0.1:8080',
    SEALANE_NATS_SERVICE_HOST: '10.0.0.2',
    SEALANE_NATS_PORT_4222_TCP_PORT: '4222',
  };
  expect(load({ env }).sources).toEqual({});
});

test("the demo ignores a real gateway's variables, and says so", () => {
  const stderr = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  const { values } = loadForServing({ demo: true, env: { SEALANE_HOST: '0.0.0.0' } });
  expect(stderr.mock.calls).toEqual([['sealane: the demo ignores SEALANE_HOST\n']]);
  stderr.mockRestore();
  expect(values.host).toBeUndefined();
});

const open = (flags: string): Given => ({ flags: `--allow-anonymous ${flags}` });

test.each<[Given, string]>([
  [{}, 'there is no authentication'],
  [{ file: 'auth: { certificates: [], anonymous: false }' }, 'there is no authentication'],
  [
    { file: 'limits:\n\n  maxPeer: 1' },
    'maxPeer (from a.yaml:3): there is no such key; did you mean limits.maxPeers?',
  ],
  [{ file: 'sctp: { cert: a.pem }' }, 'did you mean sctp.certFile?'],
  [
    { file: 'jwt: { secret: a }' },
    'jwt (from a.yaml:1): there is no such key; did you mean auth.jwt',
  ],
  [{ file: 'sctp: { nothing: }' }, 'sctp.nothing (from a.yaml:1): there is no such key'],
  [{ file: '__proto__: { host: a }' }, 'there is no such key'],
  [{ file: 'nats: nats://a' }, 'nats (from a.yaml:1): give keys with values, such as nats.servers'],
  [{ file: 'http: { port: 1 }\nhttp.port: 2' }, 'http.port (from a.yaml:2): give only one'],
  [{ file: 'host: a\nhost: b' }, 'a.yaml:2 is not valid YAML or JSON: a key is there twice'],
  [
    { file: 'auth:\n  anonymous:\n    publish: [*]' },
    'a.yaml:3 is not valid YAML or JSON: put a value in quotes',
  ],
  [{ file: Buffer.from('host: caf\xe9', 'latin1') }, 'save it as UTF-8'],
  [
    { file: 'limits.history.maxAge: 3600' },
    'limits.history.maxAge (from a.yaml:1): give a time with its unit',
  ],
  [{ file: 'bareMessages: [{ ppid: 1 }]' }, 'bareMessages[0].label (from a.yaml:1): is missing'],
  [
    { file: 'auth.certificates: [{ name: a, publsh: b }]' },
    'auth.certificates[0].publsh (from a.yaml:1)',
  ],
  [{ file: '' }, 'a.yaml is empty'],
  [{ file: 'metrics:\n  token:' }, 'metrics.token (from a.yaml:2): is empty'],
  [{ file: 'host: a', demo: true }, '--demo cannot be used with host (from a.yaml:1)'],
  [
    { env: { SEALANE_HTTP_PORT: '80a' } },
    'http.port (from SEALANE_HTTP_PORT): give a whole number',
  ],
  [{ env: { SEALANE_ANNOUNCE: '192.0.2.1' } }, 'did you mean SEALANE_WEBRTC_ANNOUNCE?'],
  [
    { env: { SEALANE_NATS_URL: 'nats://a' } },
    'SEALANE_NATS_URL (from the environment): no such key',
  ],
  [{ env: { SEALANE_METRICS_TOKEN: '' } }, 'metrics.token (from SEALANE_METRICS_TOKEN): is empty'],
  [{ env: { SEALANE_CONFIG: 'absent.yaml' } }, 'cannot read the configuration absent.yaml'],
  [open('--announce 0.0.0.0'), 'webrtc.announce[0] (from --announce): give an IP address'],
  [open('--http-trusted-proxies 10.0.0.0/33'), 'give an IP address, or a network'],
  [open('--max-message-size 2GiB'), 'the most is 1073741824 bytes'],
  [open('--workers 2'), 'workers (from --workers): workers share their rooms on NATS: give --nats'],
  [open('--workers 2 --webrtc-port 9898'), 'must differ by 2 or more'],
  [open('--workers 2 --sctp-port 65535'), 'sctp.port (from --sctp-port): 2 workers take 2 ports'],
  [open('--nats-user a'), 'nats.user (from --nats-user): needs nats.servers'],
  [open('--jwt-issuer a'), 'needs auth.jwt.secret or'],
  [open('--ca a'), 'sctp.caFile (from --ca): needs sctp.certFile'],
  [open('--require-crl'), 'sctp.requireCrl (from --require-crl): needs sctp.crlFile'],
  [open('--rfc6083-label-bug'), 'needs sctp.rfc6083'],
  // Secrets, in the right places and in wrong ones.
  [{ env: { SEALANE_JWT_SECRET: SECRET.slice(0, 31) } }, 'at least 32 bytes'],
  [{ env: { SEALANE_JWT_SECRTE: SECRET } }, 'did you mean SEALANE_JWT_SECRET?'],
  [
    { env: { SEALANE_JWT_SECRET_FILE: SECRET } },
    'cannot read auth.jwt.secretFile (from SEALANE_JWT_SECRET_FILE)',
  ],
  [{ env: { SEALANE_JWT_SECRET: SECRET, SEALANE_JWT_SECRET_FILE: 'a' } }, 'give only one'],
  [
    { env: { SEALANE_JWT_SECRET: SECRET }, flags: '--jwt-jwks https://a' },
    'auth.jwt.jwks (from --jwt-jwks): give only one',
  ],
  [{ env: { SEALANE_SCTP_KEY_FILE: `-----BEGIN\n${SECRET}` } }, 'and not its contents'],
  [{ flags: `--jwt-secret=${SECRET}` }, 'set SEALANE_JWT_SECRET, or give --jwt-secret-file'],
  [open(`--nats nats://a:${SECRET}@b`), 'put a URL that has a login in SEALANE_NATS_SERVERS'],
  [{ file: `nats: { token:${SECRET} }` }, 'nats.token… (from a.yaml:1)'],
  [{ file: `nats.token: "${SECRET}` }, 'a.yaml:1 is not valid'],
  [{ file: `nats.token: !${SECRET}` }, 'put a value in quotes'],
  [{ file: `nats.token: *${SECRET}` }, 'put a value in quotes'],
  [{ file: `nats.token: $\{TOKEN}` }, 'variables are not expanded'],
  [{ file: SECRET }, 'a.yaml: give keys with values'],
])('%j is refused with: %s', async (given, words) => {
  expect(await refusalOf(() => loadForServing(given))).toContain(words);
});

test.each([
  ['origins: [https://a, b]', 'origins[1] (from a.yaml:1): "b" is not an origin'],
  ['auth.certificates: [{ publish: a }]', 'auth.certificates[0] (from a.yaml:1): give a name'],
  ['auth.jwt.publicKeyFile: other', 'auth.jwt.publicKeyFile (from a.yaml:1): is not a public key'],
  ['auth.jwt.jwksFile: other', 'auth.jwt.jwksFile (from a.yaml:1) at other is not a JSON key set'],
  [`nats.servers: http://a:${SECRET}@b`, 'nats.servers (from a.yaml:1): must be URLs'],
  ['https: { certFile: absent }', 'cannot read https.certFile (from a.yaml:1) at absent'],
  ['https: { certFile: other, keyFile: other }', 'https.keyFile (from a.yaml:1): there is no cert'],
  ['sctp: { certFile: other, keyFile: other, caFile: other }', 'see sctp.certFile (from a.yaml:1)'],
  ['sctp: { certFile: other, caFile: other }', 'holds no private key: give sctp.keyFile'],
])('what is found only at the start names its key too: %s', async (file, words) => {
  const sctp = file.startsWith('sctp') ? '--sctp-port 0' : '--no-sctp';
  const flags = `--allow-anonymous --host 127.0.0.1 --port 0 --log-level silent ${sctp}`;
  const configuration = loadForServing({ file, flags, beside: { other: SECRET } });
  const start = () => startNode(configuration, createLog(configuration));
  expect(await refusalOf(start)).toContain(words);
});

test.each([
  ['sctp', 'sctp: { port: 0, certFile: both, caFile: both }'],
  ['https', 'sctp.enabled: false\nhttps.certFile: both'],
])('the key is found inside a UTF-16 %s.certFile', async (_, file) => {
  const { cert, key } = await createSelfSignedCertificate();
  const beside = { both: Buffer.from(`\ufeff${key}${cert}`.replaceAll('\n', '\r\n'), 'utf16le') };
  const flags = '--allow-anonymous --host 127.0.0.1 --port 0 --webrtc-port 0 --log-level silent';
  const configuration = loadForServing({ file, flags, beside });
  const node = startNode(configuration, createLog(configuration));
  await expect(node).resolves.toBeDefined();
  await (await node).stop();
});
