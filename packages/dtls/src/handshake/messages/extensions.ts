// RFC 9846 §4.3, and the extensions that other documents add.

import { type ByteReader, ByteWriter } from '@sealane/wire';
import { ProtocolError } from '../../alerts.ts';
import { decodeAscii, decodeList, decodeWhole, encodeAscii, readFilled } from './message.ts';

export const ExtensionType = {
  serverName: 0,
  supportedGroups: 10,
  ecPointFormats: 11,
  signatureAlgorithms: 13,
  useSrtp: 14,
  alpn: 16,
  padding: 21,
  extendedMasterSecret: 23,
  recordSizeLimit: 28,
  preSharedKey: 41,
  earlyData: 42,
  supportedVersions: 43,
  cookie: 44,
  pskKeyExchangeModes: 45,
  keyShare: 51,
  connectionId: 54,
  renegotiationInfo: 0xff01,
} as const;

/** One extension in one kind of message. */
export interface ExtensionCodec<Value> {
  readonly type: number;
  /** Undefined if it holds nothing that we know. */
  read(reader: ByteReader): Value | undefined;
  write(writer: ByteWriter, value: Value): void;
}

/** A message's extensions. Each is decoded only when asked for, so unknown ones cost nothing. */
export class Extensions {
  readonly raw = new Map<number, Uint8Array>();

  static read(reader: ByteReader): Extensions {
    const extensions = new Extensions();
    const entries = decodeList(
      reader.vector(2),
      (list) => [list.uint16(), list.vector(2)] as const,
    );
    for (const [type, data] of entries) {
      if (extensions.raw.has(type)) {
        throw new ProtocolError('illegal_parameter', `extension ${type} appears twice`);
      }
      extensions.raw.set(type, data);
    }
    return extensions;
  }

  write(writer: ByteWriter): void {
    writer.vector(2, () => {
      for (const [type, data] of this.raw) writer.uint16(type).vector(2, data);
    });
  }

  get<Value>(codec: ExtensionCodec<Value>): Value | undefined {
    const data = this.raw.get(codec.type);
    return data && decodeWhole(data, codec.read);
  }

  require<Value>(codec: ExtensionCodec<Value>): Value {
    const value = this.get(codec);
    if (value !== undefined) return value;
    throw new ProtocolError('missing_extension', `the peer left out extension ${codec.type}`);
  }

  /** Does nothing for an undefined value. */
  set<Value>(codec: ExtensionCodec<Value>, value: Value | undefined): this {
    if (value === undefined) return this;
    const writer = new ByteWriter();
    codec.write(writer, value);
    this.raw.set(codec.type, writer.finish());
    return this;
  }

  /** RFC 9846 §4.3: an answer holds only what was offered, and only what its message may hold. */
  checkAnswer(offered: Extensions, allowed: readonly number[]): void {
    for (const type of this.raw.keys()) {
      const needsNoOffer = type === ExtensionType.cookie && allowed.includes(type);
      if (!offered.raw.has(type) && !needsNoOffer) {
        throw new ProtocolError('unsupported_extension', `extension ${type} was not offered`);
      }
      if (!allowed.includes(type)) throw misplaced(type);
    }
  }

  /** RFC 9846 §4.3: a request may hold what we do not know, but nothing that belongs elsewhere. */
  checkRequest(allowed: readonly number[]): void {
    for (const type of Object.values(ExtensionType)) {
      if (this.raw.has(type) && !allowed.includes(type)) throw misplaced(type);
    }
  }
}

function misplaced(type: number): ProtocolError {
  return new ProtocolError('illegal_parameter', `extension ${type} is in the wrong message`);
}

export function readCodes(reader: ByteReader, lengthBytes: 1 | 2): number[] {
  return decodeList(readFilled(reader, lengthBytes), (list) => list.uint16());
}

export function writeCodes(writer: ByteWriter, lengthBytes: 1 | 2, codes: readonly number[]): void {
  writer.vector(lengthBytes, () => {
    for (const code of codes) writer.uint16(code);
  });
}

function codeList(type: number, lengthBytes: 1 | 2): ExtensionCodec<readonly number[]> {
  return {
    type,
    read: (reader) => readCodes(reader, lengthBytes),
    write: (writer, codes) => writeCodes(writer, lengthBytes, codes),
  };
}

function uint16(type: number): ExtensionCodec<number> {
  return { type, read: (reader) => reader.uint16(), write: (writer, code) => writer.uint16(code) };
}

function opaque(type: number, lengthBytes: 1 | 2): ExtensionCodec<Uint8Array> {
  return {
    type,
    read: (reader) => reader.vector(lengthBytes),
    write: (writer, bytes) => writer.vector(lengthBytes, bytes),
  };
}

function filledOpaque(type: number, lengthBytes: 1 | 2): ExtensionCodec<Uint8Array> {
  return { ...opaque(type, lengthBytes), read: (reader) => readFilled(reader, lengthBytes) };
}

function empty(type: number): ExtensionCodec<true> {
  return { type, read: () => true, write: () => {} };
}

export const OFFERED_VERSIONS = codeList(ExtensionType.supportedVersions, 1);
export const SELECTED_VERSION = uint16(ExtensionType.supportedVersions);
export const SUPPORTED_GROUPS = codeList(ExtensionType.supportedGroups, 2);
export const SIGNATURE_ALGORITHMS = codeList(ExtensionType.signatureAlgorithms, 2);
export const COOKIE = filledOpaque(ExtensionType.cookie, 2);
/** RFC 8449 §4. */
export const RECORD_SIZE_LIMIT = uint16(ExtensionType.recordSizeLimit);
/** RFC 9146 §3. */
export const CONNECTION_ID = opaque(ExtensionType.connectionId, 1);
/** RFC 8422 §5.1.2. */
export const EC_POINT_FORMATS = filledOpaque(ExtensionType.ecPointFormats, 1);
export const UNCOMPRESSED_POINTS = 0;
/** RFC 5746 §3.2. */
export const RENEGOTIATION_INFO = opaque(ExtensionType.renegotiationInfo, 1);
/** RFC 7627 §5.1. */
export const EXTENDED_MASTER_SECRET = empty(ExtensionType.extendedMasterSecret);

export interface KeyShareEntry {
  readonly group: number;
  readonly publicKey: Uint8Array;
}

export const REQUESTED_GROUP = uint16(ExtensionType.keyShare);

function readShare(reader: ByteReader): KeyShareEntry {
  return { group: reader.uint16(), publicKey: readFilled(reader, 2) };
}

export const SERVER_SHARE: ExtensionCodec<KeyShareEntry> = {
  type: ExtensionType.keyShare,
  read: readShare,
  write: (writer, { group, publicKey }) => writer.uint16(group).vector(2, publicKey),
};

export const CLIENT_SHARES: ExtensionCodec<readonly KeyShareEntry[]> = {
  type: ExtensionType.keyShare,
  read: (reader) => decodeList(reader.vector(2), readShare),
  write: (writer, shares) =>
    writer.vector(2, () => {
      for (const share of shares) SERVER_SHARE.write(writer, share);
    }),
};

const HOST_NAME = 0;

/** RFC 6066 §3. */
export const SERVER_NAME: ExtensionCodec<string> = {
  type: ExtensionType.serverName,
  read: readHostName,
  write: (writer, name) =>
    writer.vector(2, () => writer.uint8(HOST_NAME).vector(2, encodeAscii(name))),
};

/** Names of other types are passed over, so there may be none. */
function readHostName(reader: ByteReader): string | undefined {
  const names = decodeList(readFilled(reader, 2), (list) => {
    const isHost = list.uint8() === HOST_NAME;
    return { isHost, bytes: isHost ? readFilled(list, 2) : list.vector(2) };
  });
  const [host, another] = names.filter(({ isHost }) => isHost);
  if (another) throw new ProtocolError('illegal_parameter', 'the client names two hosts');
  return host && decodeAscii(host.bytes);
}

/** RFC 6066 §3: the answer of a server that has used the name. */
export const SERVER_NAME_USED = empty(ExtensionType.serverName);

/** RFC 5764 §4.1.1: the protection profiles. We send no MKI, and need not echo the peer's. */
export const USE_SRTP: ExtensionCodec<readonly number[]> = {
  type: ExtensionType.useSrtp,
  read: (reader) => {
    const profiles = readCodes(reader, 2);
    reader.vector(1);
    return profiles;
  },
  write: (writer, profiles) => {
    writeCodes(writer, 2, profiles);
    writer.uint8(0);
  },
};

/** RFC 7301 §3.1. */
export const ALPN: ExtensionCodec<readonly string[]> = {
  type: ExtensionType.alpn,
  read: (reader) => decodeList(readFilled(reader, 2), (list) => decodeAscii(readFilled(list, 1))),
  write: (writer, protocols) =>
    writer.vector(2, () => {
      for (const protocol of protocols) writer.vector(1, encodeAscii(protocol));
    }),
};
