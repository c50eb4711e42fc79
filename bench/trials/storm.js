import { timed, trial } from '../processes.js';
import { gather } from './talk.js';

/** A member that gave up on a stalled server would start a second storm within the first. */
const PATIENT = { pingInterval: 60_000 };
const WARM_UP = { members: 100, rounds: 3 };
const ROOM_SIZE = 20;

async function watched(server, work) {
  await server.call('watchTurns');
  const { cpuSeconds } = await timed([server], work);
  return { cpu: cpuSeconds * 1000, longestTurn: await server.call('longestTurn') };
}

/** Members that are connected already join one room at once, and then leave it at once. */
export function joinStorm(contender, { members }) {
  return trial(`${members} join and leave, ${contender.name}`, async (start) => {
    const { server, client } = await gather(start, contender, members, PATIENT);
    // Otherwise compiling would be most of the smaller room's cost, and flatter the ratio.
    for (let round = 0; round < WARM_UP.rounds; round++) {
      await client.call('join', { room: `warm-up-${round}`, count: WARM_UP.members });
      await client.call('leave');
    }
    await server.restartProfile();
    const joining = await watched(server, () => client.call('join', { room: 'storm' }));
    const leaving = await watched(server, () => client.call('leave'));
    return {
      joinCpu: joining.cpu,
      longestJoinTurn: joining.longestTurn,
      longestLeaveTurn: leaving.longestTurn,
    };
  });
}

/** Members of many small rooms all lose their connections, connect again and rejoin. */
export function reconnectStorm(contender, { members }) {
  const measurement = trial(`${members} reconnect, ${contender.name}`, async (start) => {
    const { server, client } = await gather(start, contender, members, PATIENT);
    await client.call('join', { room: 'small', roomSize: ROOM_SIZE });
    await server.restartProfile();
    const { cpu, longestTurn } = await watched(server, () => client.call('reconnect'));
    return { longestTurn, serverCpuPerPeer: cpu / members };
  });
  return { ...measurement, runs: 1 };
}
