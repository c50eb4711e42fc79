// Boots the guest once for all the tests, in the network namespace that run.sh has made.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { peerCache } from '../../support/peers.ts';

const BOOT_TIMEOUT = 180_000;

const NETWORK = `
  link set lo up
  tuntap add tap0 mode tap
  address add 192.0.2.1/24 dev tap0
  address add 2001:db8::1/64 dev tap0 nodad
  link set tap0 up
  tuntap add tap1 mode tap
  link set tap1 up
`;

export default async function boot() {
  if (process.env.SEALANE_GUEST_OBSTACLE) return;
  const addresses = JSON.parse(execFileSync('ip', ['-json', 'address'], { encoding: 'utf8' }));
  if (addresses.some(({ flags }) => flags.includes('UP'))) {
    throw new Error('these tests need a new network namespace: use "npm run test:interop"');
  }
  execFileSync('ip', ['-batch', '-'], { input: NETWORK });

  const qemu = spawn('setpriv', ['--pdeathsig', 'KILL', 'qemu-system-x86_64', ...machine()], {
    stdio: ['ignore', 'pipe', 'inherit'],
    timeout: 30 * 60_000,
  });
  const exited = once(qemu, 'exit');
  const stop = async () => {
    qemu.kill('SIGKILL');
    await exited;
  };

  let output = '';
  const ready = new Promise((resolve) => {
    qemu.stdout.on('data', (text) => {
      output += text;
      if (output.includes('the guest is ready')) resolve('ready');
    });
  });
  const timer = setTimeout(stop, BOOT_TIMEOUT);
  const outcome = await Promise.race([ready, exited]);
  clearTimeout(timer);
  if (outcome !== 'ready') throw new Error(`the guest did not boot:\n${output}`);
  return stop;
}

function machine() {
  const guest = join(peerCache, 'linux-guest');
  return [
    ...'-accel tcg -cpu qemu64,+rdrand -m 256 -nodefaults -no-reboot'.split(' '),
    ...['-display', 'none', '-serial', 'stdio'],
    ...['-kernel', join(guest, 'vmlinuz'), '-initrd', join(guest, 'initramfs')],
    ...['-append', 'console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests no_timer_check'],
    ...['tap0', 'tap1'].flatMap((tap) => [
      ...['-netdev', `tap,id=${tap},ifname=${tap},script=no,downscript=no`],
      ...['-device', `virtio-net-pci,netdev=${tap},romfile=`],
    ]),
  ];
}
