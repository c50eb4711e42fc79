import { Payload } from '../payload.js';
import { Members } from '../worker/members.js';

/** The server reads each message of a burst on one WebRTC channel, and sends it back. */
function echo(size, burst, rounds) {
  return {
    stack: 'sealane-webrtc',
    unit: `${size}-byte message, received and sent back`,
    perRound: burst,
    period: 1,
    ...rounds,
    async prepare(address) {
      const { connect } = await import('../worker/stacks/sealane-webrtc.js');
      const [link] = await connect(address, {}, 1);
      const payload = new Payload(size);
      let [sent, received] = [0, 0];
      link.onMessage((message) => payload.check(message, received++));
      return {
        begin() {
          for (let count = 0; count < burst; count++) link.send(payload.message(sent++));
        },
        isDone: () => received === sent,
      };
    },
  };
}

const MEMBERS = 50;

/** The work of `room-tick` in a smaller room. A window holds one ping of each member. */
function room(transport) {
  return {
    stack: 'sealane-gateway',
    isOverTls: transport === 'websocket',
    unit: `delivery in a room of ${MEMBERS}`,
    perRound: MEMBERS,
    period: 33,
    warmUp: 600,
    window: 60,
    async prepare(address, ca) {
      const { connectMember } = await import('../worker/stacks/sealane-sdk.js');
      const members = new Members();
      await members.connect(MEMBERS, () => connectMember(address, { transport, ca }));
      await members.join({ room: 'tick' });
      return { begin: () => members.speak(0), isDone: () => members.hasHeardAll };
    },
  };
}

/**
 * A round is `perRound` units of work, and the next begins `period` virtual milliseconds later, or
 * when it is done. `warmUp` and `window` are numbers of rounds.
 */
export const WORKLOADS = {
  small: echo(100, 64, { warmUp: 1000, window: 100 }),
  bulk: echo(16 * 1024, 8, { warmUp: 500, window: 50 }),
  room: room('own-webrtc'),
  'room-websocket': room('websocket'),
};
