// Well-formed chunks, numbered near what their receiver expects.
import { HASH_LENGTHS } from '@sealane/crypto';
import type { DecodedPacket } from '@sealane/sctp';
import { encodeAddress } from '../../../packages/sctp/src/packet/address.ts';
import {
  encodeAsconf,
  encodeAsconfAck,
  encodeCorrelated,
} from '../../../packages/sctp/src/packet/asconf.ts';
import {
  AUTH_HEADER_LENGTH,
  HMAC_IDENTIFIERS,
  writeAuth,
} from '../../../packages/sctp/src/packet/auth.ts';
import { ChunkType, encodeChunk } from '../../../packages/sctp/src/packet/chunk.ts';
import { dataHeaderLength, writeData } from '../../../packages/sctp/src/packet/data.ts';
import { CauseCode } from '../../../packages/sctp/src/packet/error.ts';
import { encodeForwardTsn } from '../../../packages/sctp/src/packet/forward-tsn.ts';
import type { KeyId, Ppid, StreamId, Tsn } from '../../../packages/sctp/src/packet/numbers.ts';
import {
  encodeParameters,
  type Parameter,
  ParameterType,
} from '../../../packages/sctp/src/packet/parameter.ts';
import {
  encodeReConfig,
  type ReConfigParameter,
} from '../../../packages/sctp/src/packet/re-config.ts';
import { type Sack, sackLength, writeSack } from '../../../packages/sctp/src/packet/sack.ts';
import { encodeShutdown } from '../../../packages/sctp/src/packet/shutdown.ts';
import { STREAMS } from '../../support/application.ts';
import { ADDRESSES } from '../../support/link.ts';
import type { Choices } from '../../support/script.ts';

const HOSTS = [...ADDRESSES.flat(), '0.0.0.0', '224.0.0.1', '127.0.0.1', '::'];
/** With an empty secret, a key begins with the type of the RANDOM parameter. */
const FIRST_BYTE_OF_KEY_0 = ParameterType.random >> 8;

export function encodeSack(sack: Sack): Uint8Array {
  const chunk = new Uint8Array(sackLength(sack));
  writeSack(chunk, 0, sack);
  return chunk;
}

/** As `clearCrypto` would sign, where the secret of each key is its id. */
export function authChunk(keyId: number, algorithm: 'sha1' | 'sha256'): Uint8Array {
  const hmacLength = HASH_LENGTHS[algorithm];
  const chunk = new Uint8Array(AUTH_HEADER_LENGTH + hmacLength);
  writeAuth(chunk, 0, {
    keyId: keyId as KeyId,
    hmacIdentifier: HMAC_IDENTIFIERS[algorithm],
    hmacLength,
  });
  return chunk.fill(keyId || FIRST_BYTE_OF_KEY_0, AUTH_HEADER_LENGTH);
}

function near(base: number, choices: Choices): Tsn {
  return ((base + choices.distance()) >>> 0) as Tsn;
}

function anyStream(choices: Choices): StreamId {
  return choices.pick(STREAMS) as StreamId;
}

/** Speaks to one side as its peer, having watched what that side sends. */
export class Forger {
  /** Added to the TSN and the message number of DATA. */
  lead = 0;
  readonly #initialTsn: number;
  /** The last TSN that the side has acknowledged, and the last that it has sent. */
  #acknowledged: number;
  #sent: number;

  constructor(initialTsn: number) {
    this.#initialTsn = initialTsn;
    this.#acknowledged = initialTsn - 1;
    this.#sent = initialTsn - 1;
  }

  watch({ chunks }: DecodedPacket): void {
    for (const chunk of chunks) {
      if ('cumulativeTsnAck' in chunk) this.#acknowledged = chunk.cumulativeTsnAck;
      if ('tsn' in chunk && ((chunk.tsn - this.#sent) | 0) > 0) this.#sent = chunk.tsn;
    }
  }

  chunk(choices: Choices, interleaving: boolean): Uint8Array {
    const byte = choices.byte();
    // Now and then, the kind that was not agreed.
    const interleaved = interleaving !== byte >= 250;
    const makers = [
      () => this.#data(choices, interleaved),
      () => this.#sack(choices),
      () => this.#forwardTsn(choices, interleaved),
      () =>
        encodeReConfig([
          this.#reConfig(choices),
          ...choices.list(1, () => this.#reConfig(choices)),
        ]),
      () => this.#asconf(choices),
      () => this.#asconfAck(choices),
      () => encodeShutdown(near(this.#sent, choices)),
      () => this.#withParameters(choices),
      () => this.#data(choices, interleaved),
    ];
    return makers[byte % makers.length]();
  }

  #data(choices: Choices, interleaved: boolean): Uint8Array {
    const type = interleaved ? ChunkType.iData : ChunkType.data;
    const [tsn, flags] = [near(this.#acknowledged + 1 + this.lead, choices), choices.byte()];
    const header = {
      ending: (flags & 1) === 0,
      beginning: (flags & 2) === 0,
      unordered: (flags & 4) !== 0,
      streamId: anyStream(choices),
      messageNumber: near(flags & 8 ? this.lead : 0, choices),
      fragmentNumber: near(1 + this.lead, choices),
      ppid: 53 as Ppid,
    };
    const payload = new Uint8Array(choices.pick([1, 1, 100, 1100, 9000, 1, 1, 0]));
    const chunk = new Uint8Array(dataHeaderLength(type) + payload.length);
    writeData(chunk, 0, type, tsn, header, header, payload);
    return chunk;
  }

  #sack(choices: Choices): Uint8Array {
    let offset = 0;
    const further = (): number => {
      offset = (offset + choices.distance()) & 0xffff;
      return offset;
    };
    return encodeSack({
      cumulativeTsnAck: ((this.#sent - choices.distance()) >>> 0) as Tsn,
      receiveWindow: choices.pick([1 << 20, 0, 1, 1500, 0xffff_ffff]),
      gapBlocks: choices.list(3, () => ({ start: further(), end: further() })),
      duplicates: choices.list(2, () => near(this.#sent, choices)),
    });
  }

  #forwardTsn(choices: Choices, interleaved: boolean): Uint8Array {
    return encodeForwardTsn(interleaved ? ChunkType.iForwardTsn : ChunkType.forwardTsn, {
      newCumulativeTsn: near(this.#acknowledged + 1, choices),
      skipped: choices.list(3, () => ({
        streamId: anyStream(choices),
        unordered: choices.flag(),
        messageNumber: near(0, choices),
      })),
    });
  }

  #reConfig(choices: Choices): ReConfigParameter {
    const kinds = [
      'outgoing-reset',
      'response',
      'incoming-reset',
      'add-outgoing',
      'add-incoming',
      'tsn-reset',
    ] as const;
    const [kind, requestSequenceNumber] = [choices.pick(kinds), near(this.#initialTsn, choices)];
    if (kind === 'response') {
      return { kind, responseSequenceNumber: requestSequenceNumber, result: choices.below(8) };
    }
    if (kind === 'tsn-reset') return { kind, requestSequenceNumber };
    if (kind === 'add-outgoing' || kind === 'add-incoming') {
      return { kind, requestSequenceNumber, count: choices.distance() & 0xffff };
    }
    const streamIds = choices.list(2, () => anyStream(choices));
    if (kind === 'incoming-reset') return { kind, requestSequenceNumber, streamIds };
    const lastAssignedTsn = near(this.#acknowledged, choices);
    const responseSequenceNumber = near(this.#initialTsn, choices);
    return { kind, requestSequenceNumber, responseSequenceNumber, lastAssignedTsn, streamIds };
  }

  #asconf(choices: Choices): Uint8Array {
    const { addAddress, deleteAddress, setPrimaryAddress, adaptationIndication } = ParameterType;
    const address = (): Parameter => encodeAddress(choices.pick(HOSTS));
    const request = (): Parameter => ({
      type: choices.pick([
        addAddress,
        deleteAddress,
        setPrimaryAddress,
        adaptationIndication,
        0x4001,
      ]),
      value: encodeCorrelated(1, [address()]),
    });
    return encodeAsconf(near(this.#initialTsn, choices), [address(), ...choices.list(3, request)]);
  }

  #asconfAck(choices: Choices): Uint8Array {
    const { errorCauseIndication } = ParameterType;
    const answer = (): Parameter => ({
      type: errorCauseIndication + choices.pick([0, 2]),
      value: encodeCorrelated(near(choices.pick([0, this.#initialTsn]), choices), [
        anyCause(choices),
      ]),
    });
    return encodeAsconfAck(near(this.#initialTsn, choices), choices.list(2, answer));
  }

  /** Any other chunk: it is empty, or a list of parameters or causes. */
  #withParameters(choices: Choices): Uint8Array {
    const type = choices.pick([...Object.values(ChunkType), 0x3f, 0x7f, 0xbf, 0xff]);
    const flags = choices.below(2);
    return encodeChunk(type, encodeParameters(choices.list(2, () => anyCause(choices))), flags);
  }
}

function anyCause(choices: Choices): Parameter {
  const type = choices.pick(Object.values(CauseCode));
  return { type, value: Uint8Array.from(choices.list(8, () => choices.byte())) };
}
