import { errorFrom, SealaneError } from './errors.ts';
import type { Timer } from './support.ts';
import type { Connection } from './transport/connection.ts';
import type { ClientOptions } from './types.ts';

/** The share of a token's remaining life after which the next is fetched. */
const REFRESH_SHARE = 2 / 3;
const MIN_DELAY = 250;
const MAX_DELAY = 2 ** 31 - 1;
const FETCH_TIMEOUT = 10_000;

/** What an HTTP header can hold, unless it begins like a page of HTML. */
const TOKEN = /^(?![ <])[ -~]*[!-~]$/;
/** What a server that is down may answer in a token's place: words, or JSON. */
const ERROR_TEXT = /[ "]/;

/** Gets tokens from the application, and replaces that of a connection before it expires. */
export class Tokens {
  /** The one that was last fetched. */
  latest: string | undefined;
  readonly #source: ClientOptions['token'];
  readonly #onWarning: (error: SealaneError) => void;
  #connection: Connection | undefined;
  #timer: Timer | undefined;

  constructor(source: ClientOptions['token'], onWarning: (error: SealaneError) => void) {
    this.#source = source;
    this.#onWarning = onWarning;
  }

  /** Without a token, a cookie may bring new credentials to the next connection. */
  get isFixed(): boolean {
    return typeof this.#source === 'string';
  }

  /** Rejects with a `SealaneError`. */
  async fetch(): Promise<string | undefined> {
    const source = this.#source;
    const token = typeof source === 'function' ? await callWithin(source) : source;
    if (source !== undefined && !(typeof token === 'string' && TOKEN.test(token))) {
      // From a function, this may be the error page of a server that is down.
      const code = typeof source === 'function' ? 'ERR_TOKEN_UNAVAILABLE' : 'ERR_TOKEN_INVALID';
      throw new SealaneError(code, 'the token must be one line of ASCII, and not HTML');
    }
    this.latest = token;
    return token;
  }

  /** A refusal of a token is final, unless the function gave something that hardly was one. */
  excuse(error: SealaneError): SealaneError {
    const wasErrorText =
      error.code === 'ERR_TOKEN_INVALID' && !this.isFixed && ERROR_TEXT.test(this.latest ?? '');
    return wasErrorText ? unavailable(error) : error;
  }

  keepFresh(connection: Connection, expiresIn: number | undefined): void {
    this.#connection = connection;
    if (expiresIn === undefined || typeof this.#source !== 'function') return;
    const expiresAt = Date.now() + expiresIn;
    const delay = Math.min(Math.max(expiresIn * REFRESH_SHARE, MIN_DELAY), MAX_DELAY);
    this.#timer = setTimeout(() => this.#refresh(connection, expiresAt), delay);
  }

  stop(): void {
    this.#connection = undefined;
    clearTimeout(this.#timer);
  }

  #refresh(connection: Connection, expiresAt: number): void {
    const retry = (error: SealaneError): void => {
      if (connection !== this.#connection) return;
      this.keepFresh(connection, expiresAt - Date.now());
      this.#onWarning(error);
    };
    this.fetch().then((token = '') => {
      connection.request({ type: 'refresh', token }, (answer) => {
        if (answer.type === 'ok') this.keepFresh(connection, answer.expiresIn);
        else retry(errorFrom(answer));
      });
    }, retry);
  }
}

function unavailable(cause: unknown): SealaneError {
  const message = 'the token function failed, or took too long';
  return new SealaneError('ERR_TOKEN_UNAVAILABLE', message, { cause });
}

async function callWithin(source: () => string | Promise<string>): Promise<string> {
  let timer: Timer | undefined;
  const timeout = new Promise<never>((_resolve, reject) => {
    timer = setTimeout(reject, FETCH_TIMEOUT);
  });
  try {
    return await Promise.race([source(), timeout]);
  } catch (cause) {
    throw unavailable(cause);
  } finally {
    clearTimeout(timer);
  }
}
