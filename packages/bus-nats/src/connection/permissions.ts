import { randomName } from '@sealane/rooms';
import { roomToken, type Subjects } from '../subjects.ts';
import type { Link } from './link.ts';
import { subjectRefused } from './start-errors.ts';

/**
 * Tries each kind of subject once, on a room and a node that do not exist. Nothing answers these
 * messages, so a gateway that may not send or hear them would otherwise seem to work.
 */
export async function checkSubjects(link: Link, subjects: Subjects): Promise<void> {
  const name = randomName();
  const room = roomToken(name);
  const both = [subjects.broadcast(room), subjects.presence(room)];
  const listeners = [subjects.stored(room), ...both].map((each) => link.listen(each, () => {}));
  const ofNodes = [subjects.heartbeats, subjects.rollCall(name), subjects.ask(name)];
  for (const subject of [...both, ...ofNodes, `${subjects.inbox}.${name}.reply`]) {
    link.send(subject, '');
  }
  try {
    await link.confirm(listeners);
  } catch (error) {
    if (link.lastError === undefined) throw error;
  } finally {
    for (const listener of listeners) listener.stop();
  }
  if (link.lastError !== undefined) throw subjectRefused(link.lastError);
}
