import { NATS_ERRORS } from '@sealane/gateway';
import { PKI_ERRORS } from '@sealane/pki';
import { SealaneError } from '@sealane/runtime';
import { explainBindFailure, hasCode, UsageError } from '../failure.ts';
import { portProtocol } from '../transport.ts';
import {
  type Configuration,
  describeKey,
  describeKeys,
  givenKeys,
} from './configuration/configuration.ts';
import { longFlag, NAMES } from './configuration/names.ts';

const CERTIFICATE_KEYS = /^sctp\.(\w+File|passphrase|pins)$/;

/** Restates why a node did not start, in terms of the keys that mend it. */
export function explainStartFailure(error: unknown, configuration: Configuration): unknown {
  if (hasCode(error, 'ERR_WEBRTC_LISTENER')) return ofListener(error, configuration, 'webrtc');
  if (hasCode(error, 'ERR_SCTP_LISTENER')) return ofListener(error, configuration, 'sctp');
  if (!(error instanceof SealaneError)) return ofBinding(error, configuration, 'http');
  if (error.code === 'ERR_INVALID_OPTION') return ofOption(error, configuration);
  if (!Object.hasOwn(NATS_ERRORS, error.code)) return error;
  return blame(error, configuration, givenKeys(configuration, 'nats'));
}

/** The plugin's message starts with its option, which is our key but for a final "File". */
function ofOption({ message }: Error, configuration: Configuration): Error {
  const [, option = '', inner = '', problem = message] =
    /^([\w.]+)(\S*?):? (.*)/s.exec(message) ?? [];
  const key = Object.keys(configuration.sources).find((given) =>
    `${option}.`.startsWith(`${given.replace(/File$/, '')}.`),
  );
  if (key === undefined) return new UsageError(message);
  const subject = key.endsWith('File') ? key : option + inner;
  return new UsageError(`${subject} (from ${configuration.sources[key]}): ${problem}`);
}

function ofListener(
  error: unknown,
  configuration: Configuration,
  section: 'webrtc' | 'sctp',
): unknown {
  const explained = ofBinding(error, configuration, section);
  const { cause } = error as Error;
  if (explained !== error || !(cause instanceof SealaneError)) return explained;
  const given = givenKeys(configuration, section);
  const suspects = Object.hasOwn(PKI_ERRORS, cause.code)
    ? given.filter((key) => CERTIFICATE_KEYS.test(key))
    : given.filter((key) => cause.message.includes(key.slice(key.lastIndexOf('.') + 1)));
  return blame(error as Error, configuration, suspects);
}

function ofBinding(
  error: unknown,
  configuration: Configuration,
  section: 'http' | 'webrtc' | 'sctp',
): unknown {
  const { values } = configuration;
  const { port, host } = values[section];
  const protocols = {
    http: 'TCP',
    webrtc: 'UDP',
    sctp: portProtocol(values.sctp.transport),
  } as const;
  return explainBindFailure(error, {
    protocol: protocols[section],
    port,
    flag: whereToChange(configuration, `${section}.port`),
    host: String(host ?? values.host),
    hostFlag: whereToChange(configuration, host ? `${section}.host` : 'host'),
  });
}

function whereToChange(configuration: Configuration, key: string): string {
  const name = NAMES.find((known) => known.key === key);
  if (!name || key in configuration.sources) return describeKey(configuration, key);
  return `${longFlag(name)} or ${key}`;
}

function blame(error: Error, configuration: Configuration, keys: readonly string[]): Error {
  if (keys.length === 0) return error;
  return new Error(`${error.message}; see ${describeKeys(configuration, keys)}`);
}
