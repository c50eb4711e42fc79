import { describe, expect, type TestContext, test } from 'vitest';
import { capturedOffer } from '../../packages/webrtc/test/captures.ts';
import { gatewayOf } from '../cli/serve-support.ts';
import { command, root } from '../cli/support.ts';
import { createNamespaces } from '../networks/namespaces.ts';
import { temporaryFolder } from '../support/folders.ts';

const [OLD, NEW, FAR] = ['10.1.0.1', '10.1.0.9', '10.1.0.2'];
const PATIENCE = { timeout: 20_000, interval: 100 };

/** Prints the addresses in an answer, and then whether a client could connect by them. */
const CALLER = `
  import { connect } from 'sealane';
  const [url, body] = process.argv.slice(1);
  const headers = { 'content-type': 'application/sdp' };
  const answer = await (await fetch(url + '/v1/peers', { method: 'POST', headers, body })).text();
  console.log(answer.match(/\\S+(?= \\d+ typ host)/g).join());
  const peer = await connect(url);
  console.log(peer.remote.host);
  await peer.close();`;

describe.for([
  ['the default sockets', {}],
  ['a socket for each address', { SEALANE_NATIVE: '0' }],
] as const)('with %s', ([, settings]) => {
  /** A gateway on every address of a namespace whose loopback is down. */
  async function startGateway(context: TestContext) {
    const { near, far } = createNamespaces(context, [[OLD, FAR]]);
    const stateDir = temporaryFolder();
    const ports = ['--port', '8080', '--webrtc-port', '4000', '--sctp-port', '9899'];
    const serve = [
      command,
      'serve',
      '--allow-anonymous',
      '--host',
      '0.0.0.0',
      ...ports,
      '--state-dir',
      stateDir,
    ];
    await gatewayOf(
      near.start([process.execPath, ...serve], { env: { ...process.env, ...settings } }),
    );

    async function call(host: string) {
      const script = ['--input-type=module', '-e', CALLER, `http://${host}:8080`];
      const offer = capturedOffer('chromium156');
      const { stdout, stderr } = await far.start([process.execPath, ...script, offer], {
        cwd: root,
      }).exited;
      return stdout + stderr;
    }
    const boundAddresses = async () => (await near.start(['ss', '-Hlun']).exited).stdout;
    function move(from: string, to: string) {
      near.ip(`address delete ${from}/24 dev link0`);
      near.ip(`address add ${to}/24 dev link0`);
    }
    return { call, boundAddresses, move };
  }

  test('answers follow the host to a new address, and back', async (context) => {
    const { call, move } = await startGateway(context);
    expect(await call(OLD)).toBe(`${OLD}\n${OLD}\n`);
    move(OLD, NEW);
    expect(await call(NEW)).toBe(`${NEW}\n${NEW}\n`);
    move(NEW, OLD);
    expect(await call(OLD)).toBe(`${OLD}\n${OLD}\n`);
  });

  if (!('SEALANE_NATIVE' in settings)) return;

  test('both listeners bind the new address and free the old, without an offer', async (context) => {
    const { boundAddresses, move } = await startGateway(context);
    const bound = async () => (await boundAddresses()).match(/10\.1\.[\d.]+:\d+/g)?.sort();
    expect(await bound()).toEqual([`${OLD}:4000`, `${OLD}:9899`]);
    move(OLD, NEW);
    await expect.poll(bound, PATIENCE).toEqual([`${NEW}:4000`, `${NEW}:9899`]);
  });
});
