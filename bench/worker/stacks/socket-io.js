import { once } from 'node:events';
import { createServer } from 'node:https';
import { HOST } from '../signalling.js';

/** It relays the bare text, where Sealane also stores it and adds its sender and position. */
export async function listen({ https }) {
  const { Server } = await import('socket.io');
  const server = createServer(https);
  const io = new Server(server, { transports: ['websocket'], serveClient: false });
  io.on('connection', (socket) => {
    socket.on('join', (room, acknowledge) => {
      socket.join(room);
      acknowledge();
    });
    socket.on('say', (room, text, acknowledge) => {
      io.to(room).emit('said', text);
      acknowledge();
    });
  });
  await once(server.listen(0, HOST), 'listening');
  return `https://${HOST}:${server.address().port}`;
}

export async function connectMember(url, { ca }) {
  const { io } = await import('socket.io-client');
  const socket = io(url, { transports: ['websocket'], forceNew: true, reconnection: false, ca });
  await new Promise((resolve, reject) => socket.on('connect', resolve).on('connect_error', reject));
  let room;

  return {
    join(name, onText) {
      room = name;
      socket.on('said', onText);
      return socket.emitWithAck('join', room);
    },
    send: (text) => socket.emitWithAck('say', room, text),
    // Socket.IO has no presence to wait for.
    sees: () => socket.connected,
    membership: () => socket.id,
  };
}
