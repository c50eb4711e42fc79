import { ok } from 'node:assert';
import type { DtlsSctpEvent, DtlsSctpOptions } from '@sealane/dtls-sctp';
import { type Host, machineHost } from '@sealane/simulator';
import { NEVER, SealaneError } from '@sealane/wire';
import { sctpOptionsFor } from '../../../packages/dtls-sctp/src/mandatory-options.ts';
import { DtlsSctpSession } from '../../../packages/dtls-sctp/src/session.ts';
import { Application, type SlowSource } from '../../support/application.ts';
import { clearCredentials, clearCrypto } from '../../support/clear-crypto.ts';
import { Link, PORT, routeOf, SIDES, type Side } from '../../support/link.ts';
import { RecordForger } from '../../support/record-forger.ts';
import type { Choices } from '../../support/script.ts';
import { withChecksum } from '../../support/sctp-packets.ts';
import { HeldAssociation } from './held-association.ts';

/** Enough for dozens of rekeys. A long wait brings ever more, which cost much and show nothing new. */
const MAX_DELIVERIES = 400;

export type Verdict = 'accept' | 'reject' | 'another-identity' | 'expiring';

/** A session, with the handles by which the script gets behind its back. */
export class End {
  readonly association: HeldAssociation;
  readonly session: DtlsSctpSession;
  readonly application = new Application<DtlsSctpSession>();
  /** Makes records as the other side would. */
  readonly forger: RecordForger;
  readonly unjudged: number[] = [];
  readonly rawMessages: { streamId: number; source: SlowSource; tail: Uint8Array }[] = [];
  hesitates = false;
  /** The script has sent on its association, so its session can no longer be held to anything. */
  isRogue = false;
  #isConnected = false;
  #hasAccepted = false;
  #isBroken = false;

  constructor(side: Side, options: DtlsSctpOptions, connectionIdLength: number) {
    const role = side === 0 ? 'client' : 'server';
    this.association = new HeldAssociation(sctpOptionsFor(options), {
      port: PORT,
      route: routeOf(side),
    });
    this.session = new DtlsSctpSession(this.association, options, { role }, 0);
    this.application.transport = this.session;
    this.forger = new RecordForger(connectionIdLength);
    this.association.onMessage = (bytes) => this.forger.watch(bytes);
  }

  judge(verdict: Verdict, now: number): void {
    const handshakeId = this.unjudged.shift();
    if (handshakeId === undefined) return;
    if (verdict === 'reject') {
      this.session.rejectCertificate(
        handshakeId,
        new SealaneError('ERR_CERTIFICATE_REFUSED', 'not trusted'),
        now,
      );
      return;
    }
    this.#hasAccepted = true;
    const identity = verdict === 'another-identity' ? 'other' : 'peer';
    const validUntil = verdict === 'expiring' ? now + 400_000 : Infinity;
    this.session.acceptCertificate(handshakeId, { identity, validUntil }, now);
  }

  /** Runs the session's code. A rogue's session may fail in it, and then falls silent. */
  guard<Result>(act: () => Result, otherwise: Result): Result {
    try {
      return this.#isBroken ? otherwise : act();
    } catch (error) {
      if (!this.isRogue) throw error;
      this.#isBroken = true;
      return otherwise;
    }
  }

  createHost(clock: () => number): Host {
    const host = machineHost(this.session, (event) => this.#handleEvent(event, clock()));
    return {
      handlePacket: (...parameters) =>
        this.guard(() => host.handlePacket(...parameters), undefined),
      handleTimeout: (now) => this.guard(() => host.handleTimeout(now), undefined),
      nextDeadline: () => this.guard(host.nextDeadline, NEVER),
      poll: (now, send) => this.guard(() => host.poll(now, send), false),
    };
  }

  #handleEvent(event: DtlsSctpEvent, now: number): void {
    this.application.handleEvent(event, this.session);
    if (event.type === 'verify-certificate') {
      this.unjudged.push(event.handshakeId);
      if (!this.hesitates) this.judge('accept', now);
    } else if (event.type === 'connected') {
      ok(this.#hasAccepted || this.session.isPeerAnonymous, 'it connected without a verdict');
      ok(!this.#isConnected, 'it connected twice');
      this.#isConnected = true;
    } else if (event.type === 'data') {
      ok(this.#isConnected, 'data came before connected');
    } else {
      this.session.stats();
    }
  }
}

/** The first side is the client, and has begun to connect. */
export class DtlsSctpPair {
  readonly ends: End[];
  readonly applications: Application<DtlsSctpSession>[];
  readonly link: Link;

  constructor(setup: Choices, keyLog?: (line: string) => void) {
    const policies = setup.pick([
      [],
      ['only', 'only'],
      ['allow', 'only'],
      ['only', 'allow'],
      [],
      ['allow', 'allow'],
    ]);
    const isOlder = policies.some((policy) => policy === 'only');
    const versions = setup.flag() ? (['1.2'] as const) : undefined;
    const shared = readOptions(setup);
    this.ends = SIDES.map((side) => {
      const policy = policies.at(side);
      const quirks = setup.pick([
        {},
        { allowPlaintext: true, allowAnonymous: true },
        { labelBug: true },
      ]);
      const options: DtlsSctpOptions = {
        ...shared,
        crypto: clearCrypto(side),
        credentials: {
          ...clearCredentials(),
          validUntil: setup.pick([Infinity, Infinity, 1_000_000]),
        },
        dtls: { versions, groups: ['X25519', 'P-256'], keyLog },
        rfc6083: policy && { policy, ...quirks },
      };
      return new End(side, options, isOlder ? 0 : 1);
    });
    this.applications = this.ends.map(({ application }) => application);
    const hosts = this.ends.map((end) => end.createHost(() => this.link.now));
    this.link = new Link(hosts, MAX_DELIVERIES);
    this.link.repair = (_, packet) => withChecksum(packet);
    this.ends[0].association.connect(0);
  }
}

function readOptions(setup: Choices): Omit<DtlsSctpOptions, 'crypto' | 'credentials'> {
  return {
    lowerLayer: 'udp',
    localPort: PORT,
    maxPacketSize: 1232,
    sctp: {
      interleaving: !setup.flag(),
      streams: setup.pick([undefined, 4, 1]),
      receiveWindow: setup.pick([65_536, 4096]),
    },
    rekey: setup.pick([
      {},
      { interval: 50_000, timeout: 20_000 },
      { bytes: 30_000 },
      { maxRecords: 64 },
      { maxPerSecond: 1 },
    ]),
    allowHalfOpen: setup.flag(),
    maxPartialRecordBytes: setup.pick([undefined, 20_000]),
    initialKeyId: setup.pick([undefined, 65_535]),
  };
}
