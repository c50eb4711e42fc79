import { createSocket, type Socket } from 'node:dgram';
import { EventEmitter, once } from 'node:events';
import { isIPv6 } from 'node:net';
import { nodeCrypto } from '@sealane/crypto/node';
import { type Association, SctpEndpoint } from '@sealane/sctp';
import { createRoute, NEVER } from '@sealane/wire';
import type { TestContext } from 'vitest';
import { SCTP_PORT, Side } from '../../packages/sctp/test/support/pair.ts';
import { missingPeer } from '../support/peers.ts';

const PATIENCE = 30_000;

/** An endpoint with one association, on real UDP sockets (RFC 6951). */
export class UdpDriver {
  side: Side | undefined;
  /** Sees each packet, coming or going. Returning true drops it. */
  drop: ((packet: Uint8Array, outgoing: boolean) => boolean) | undefined;
  readonly #sockets = new Map<string, Socket>();
  readonly #endpoint: SctpEndpoint;
  readonly #activity = new EventEmitter();
  #timer: NodeJS.Timeout | undefined;

  static async open(context: TestContext, host: string, options) {
    const driver = new UdpDriver(options);
    context.onTestFinished(() => driver.close());
    await driver
      .bind(host, 0)
      .catch(() => missingPeer(context, `give the loopback interface the address ${host}`));
    return driver;
  }

  constructor(options) {
    this.#endpoint = new SctpEndpoint({
      crypto: nodeCrypto,
      lowerLayer: 'udp',
      localPort: SCTP_PORT,
      maxPacketSize: 1232,
      listen: true,
      timers: {
        initialRto: 100,
        minRto: 50,
        maxRto: 200,
        delayedAck: 20,
        maxRetransmissions: 1000,
        maxInitRetransmissions: 1000,
      },
      ...options,
    });
  }

  get now() {
    return performance.now();
  }

  get port() {
    return this.#first.port;
  }

  async bind(host: string, localPort: number) {
    const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4', (packet, { address, port }) => {
      if (this.drop?.(packet, false)) return;
      this.#adopt(this.#endpoint.handlePacket(packet, this.now, createRoute(host, address, port)));
      this.#poll();
    });
    this.#sockets.set(host, socket);
    await once(socket.bind(localPort, host), 'listening');
  }

  connect(port: number, host = this.#first.address) {
    const route = createRoute(this.#first.address, host, port);
    this.#adopt(this.#endpoint.connect(route, SCTP_PORT, this.now));
  }

  close() {
    clearTimeout(this.#timer);
    for (const socket of this.#sockets.values()) socket.close();
  }

  /** Sends what the test has queued, and runs until the condition holds. */
  async until(condition: () => unknown) {
    const signal = AbortSignal.timeout(PATIENCE);
    for (this.#poll(); !condition(); await once(this.#activity, 'poll', { signal })) {
      const error = this.side?.closed?.error;
      if (error) throw error;
    }
  }

  get #first() {
    return [...this.#sockets.values()][0].address();
  }

  #adopt(association: Association | undefined) {
    if (association) this.side ??= new Side(association, this);
  }

  #poll() {
    this.#transmit(this.#endpoint);
    if (!this.side) return;
    const { association, handleEvent } = this.side;
    do {
      for (let event = association.pollEvent(); event; event = association.pollEvent()) {
        handleEvent(event);
      }
    } while (this.#transmit(association));

    clearTimeout(this.#timer);
    if (association.nextDeadline() !== NEVER) {
      const onTimeout = () => {
        association.handleTimeout(this.now);
        this.#poll();
      };
      this.#timer = setTimeout(onTimeout, Math.max(association.nextDeadline() - this.now, 1));
    }
    this.#activity.emit('poll');
  }

  #transmit(source: SctpEndpoint | Association) {
    for (let sent = false; ; sent = true) {
      const buffer = Buffer.allocUnsafe(1232);
      const packet = buffer.subarray(0, source.pollTransmit(buffer, this.now));
      if (packet.length === 0) return sent;
      const { localHost, remotePort, remoteHost } = source.transmitRoute;
      if (!this.drop?.(packet, true))
        this.#sockets.get(localHost).send(packet, remotePort, remoteHost);
    }
  }
}
