import { load } from '../build.js';
import { timed, trial } from '../processes.js';

const FIRST_SECOND = 1000;
const TIMES = { warmUp: 3000, duration: 4000 };
const BRIEF_TIMES = { warmUp: 1000, duration: 1000 };

/** Starts a room's server and the process of its members, and connects them. */
export async function gather(start, { server, member, isOverTls }, count, memberOptions = {}) {
  const { ca, https } = isOverTls ? await createCertificates() : {};
  const host = start('server', { ...server, options: { https } });
  const crowd = start('client', {
    ...member,
    options: { ...member.options, ...memberOptions, ca },
  });
  const address = await host.call('listen', { size: 0 });
  await crowd.call('connectMembers', { address, count });
  return { server: host, client: crowd };
}

export async function createCertificates() {
  const { createCertificateAuthority, issueCertificate } = load('sealane');
  const authority = await createCertificateAuthority();
  return { ca: authority.cert, https: await issueCertificate(authority, { names: ['127.0.0.1'] }) };
}

/** A room under a fixed load. Members ping while they are idle, so each run has fresh processes. */
export function talk(contender, { name, members, speakers, perSecond }) {
  return trial(`${name} room, ${contender.name}`, async (start, { brief }) => {
    const { warmUp, duration } = brief ? BRIEF_TIMES : TIMES;
    const { server, client } = await gather(start, contender, members);
    await client.call('join', { room: name });
    const talkFor = (time) => client.call('talk', { speakers, perSecond, duration: time });

    const first = await timed([server], () => talkFor(FIRST_SECOND));
    await talkFor(warmUp);
    await Promise.all([server.restartProfile(), client.restartProfile()]);
    const warm = await timed([server], () => talkFor(duration));
    return {
      serverCpuPerDelivery: (warm.cpuSeconds * 1e6) / warm.result.deliveries,
      deliveriesPerSecond: warm.result.deliveries / warm.result.seconds,
      p99Delay: warm.result.p99,
      firstServerCpuPerDelivery: (first.cpuSeconds * 1e6) / first.result.deliveries,
      firstDeliveriesPerSecond: first.result.deliveries / first.result.seconds,
      firstP99Delay: first.result.p99,
    };
  });
}
