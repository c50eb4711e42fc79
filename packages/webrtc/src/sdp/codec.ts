import type { Codec } from './description.ts';
import type { ParsedMedia } from './parse.ts';

/** These only repair or accompany another format, so a section cannot have one of them alone. */
const AUXILIARY = /^(rtx|red|ulpfec|flexfec(-\d+)?|cn|telephone-event)\//i;

/** RFC 3551 §6: from here on, a payload type means nothing without its `a=rtpmap`. */
const FIRST_UNASSIGNED_TYPE = 35;
const MAX_PAYLOAD_TYPE = 127;

const PRINTABLE = /^[ -~]{1,1024}$/;

/** The first format of an audio or video section that an answer can name by itself. */
export function chooseCodec(media: ParsedMedia): Codec | undefined {
  if (!/^(audio|video)$/.test(media.type) || !/RTP\/SAVPF?$/.test(media.protocol)) return undefined;
  const payloadTypes = String(media.payloads)
    .split(' ')
    .filter((format) => /^\d+$/.test(format))
    .map(Number)
    .filter((payloadType) => payloadType <= MAX_PAYLOAD_TYPE);
  for (const payloadType of new Set(payloadTypes)) {
    const codec = readCodec(media, payloadType);
    if (standsAlone(codec)) return codec;
  }
  return undefined;
}

function readCodec({ rtp, fmtp }: ParsedMedia, payloadType: number): Codec {
  const map = rtp.find(({ payload }) => payload === payloadType);
  const parameters = fmtp.find(({ payload }) => payload === payloadType)?.config;
  return {
    payloadType,
    encoding: map && [map.codec, map.rate, map.encoding].filter(Boolean).join('/'),
    parameters: parameters === undefined || parameters === '' ? undefined : String(parameters),
  };
}

function standsAlone({ payloadType, encoding, parameters }: Codec): boolean {
  if (parameters !== undefined && !PRINTABLE.test(parameters)) return false;
  if (encoding === undefined) return payloadType < FIRST_UNASSIGNED_TYPE;
  return PRINTABLE.test(encoding) && !AUXILIARY.test(encoding);
}
