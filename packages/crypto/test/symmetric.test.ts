import { toHex } from '@sealane/wire';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { AEAD_KEY_LENGTHS, HASH_LENGTHS } from '../src/index.ts';
import { fromHex, fromText, providers, thrownBy, withCode } from './providers.ts';

const AEADS = ['aes-128-gcm', 'aes-256-gcm', 'chacha20-poly1305'] as const;
const HASHES = ['sha1', 'sha256', 'sha384', 'sha512'] as const;
const RUNS = { seed: 1, numRuns: 60 };
const exactly = (length: number) => fc.uint8Array({ minLength: length, maxLength: length });
const upTo = (maxLength: number) => fc.uint8Array({ maxLength, size: 'max' });
const zeros = (length: number) => new Uint8Array(length);

describe.each(providers)('$name', (crypto) => {
  test('derives the early secret of RFC 8448 §3', () => {
    expect(toHex(crypto.hmac('sha256', zeros(0), zeros(32)))).toBe(
      '33ad0a1c607ec03b09e6cd9893680ce210adf300aa1f2660e1b22e10f170f92a',
    );
  });

  test('gives the HMACs of RFC 2202 and RFC 4231, case 2', () => {
    const [key, data] = [fromText('Jefe'), fromText('what do ya want for nothing?')];
    expect(toHex(crypto.hmac('sha1', key, data))).toBe('effcdf6ae5eb2fa2d27416d5f184df9c259a7c79');
    expect(toHex(crypto.hmac('sha256', key, data))).toBe(
      '5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843',
    );
  });

  test("seals the client's application record of RFC 8448 §3", () => {
    const aead = crypto.createAead('aes-128-gcm', fromHex('17422dda596ed5d9acd890e3c63f5051'));
    const record = zeros(72);
    record.set([...fromHex('1703030043'), ...Array(50).keys(), 0x17]);
    aead.seal(fromHex('5b78923dee08579033e523d9'), record.subarray(0, 5), record, 5, 51);
    expect(toHex(record)).toBe(
      '1703030043a23f7054b62c94d0affafe8228ba55cbefacea42f914aa66bcab3f2b9819a8a5b46b395bd54a9a20' +
        '441e2b62974e1f5a6292a2977014bd1e3deae63aeebb21694915e4',
    );
  });

  test('opens the ChaCha20-Poly1305 packet of RFC 9001 §A.5', () => {
    const key = fromHex('c6d98ff3441c3fe1b2182094f69caa2ed4b716b65488960a7a984979fb23e1c8');
    const packet = fromHex('655e5cd55c41f69080575d7999c25a5bfb');
    const aead = crypto.createAead('chacha20-poly1305', key);
    const nonce = fromHex('e0459b3474bdd0e46d417eb0');
    expect(aead.open(nonce, fromHex('4200bff4'), packet, 0, 1)).toBe(true);
    expect(packet[0]).toBe(1);
  });

  test('gives the masks of RFC 9001 §A.2 and §A.5, which RFC 9147 §4.2.3 shares', () => {
    const mask = (algorithm, key, sample) =>
      crypto.createRecordNumberMask(algorithm, fromHex(key)).compute(fromHex(sample), 0);
    const aesKey = '9f50449e04a0e810283a1e9933adedd2';
    const chachaKey = '25a282b9e82f06f21f488917a4fc8f1b73573685608597d0efcb076b0ab7a7a4';
    expect(mask('aes-128-gcm', aesKey, 'd1b1c98dd7689fb8ec11d242b123dc9b')).toBe(0x437b);
    expect(mask('chacha20-poly1305', chachaKey, '5e5cd55c41f69080575d7999c25a5bfb')).toBe(0xaefe);
  });

  test.each(AEADS)('%s refuses a change to any byte, and shows no plaintext', (algorithm) => {
    const aead = crypto.createAead(algorithm, zeros(AEAD_KEY_LENGTHS[algorithm]));
    const open = (bytes) => aead.open(bytes.subarray(0, 12), bytes.subarray(12, 16), bytes, 16, 8);
    const sealed = zeros(40);
    aead.seal(zeros(12), zeros(4), sealed, 16, 8);
    for (let index = 0; index < sealed.length; index++) {
      const altered = sealed.with(index, sealed[index] ^ 1);
      expect(open(altered)).toBe(false);
      expect(altered.subarray(16, 24)).not.toEqual(zeros(8));
    }
    expect(open(sealed)).toBe(true);
  });

  test.each([
    [-1, 4],
    [0, -1],
    [0.5, 4],
    [Number.NaN, 4],
    [0, Number.NaN],
    [60, 5],
    [2 ** 32, 0],
  ])('refuses offset %d with length %d, and writes nothing', (offset, length) => {
    const buffer = zeros(64);
    const aead = crypto.createAead('aes-128-gcm', zeros(16));
    for (const call of [
      () => aead.seal(zeros(12), zeros(0), buffer, offset, length),
      () => aead.open(zeros(12), zeros(0), buffer, offset, length),
      () => crypto.createMac('sha256', zeros(8)).compute(buffer, offset, length, buffer, 0),
    ]) {
      expect(thrownBy(call)).toMatchObject(withCode('ERR_CRYPTO_MISUSE'));
    }
    expect(buffer).toEqual(zeros(64));
  });

  test.each(AEADS)('%s refuses a wrong size of key, nonce, tag room or sample', (algorithm) => {
    const key = zeros(AEAD_KEY_LENGTHS[algorithm]);
    for (const call of [
      () => crypto.createAead(algorithm, zeros(24)),
      () => crypto.createRecordNumberMask(algorithm, zeros(24)),
      () => crypto.createAead(algorithm, key).seal(zeros(8), key, zeros(32), 0, 4),
      () => crypto.createAead(algorithm, key).seal(zeros(12), key, zeros(32), 0, 17),
      () => crypto.createRecordNumberMask(algorithm, key).compute(zeros(32), 17),
      () => crypto.createMac('sha256', key).compute(key, 0, 4, zeros(32), 1),
    ]) {
      expect(thrownBy(call)).toMatchObject(withCode('ERR_CRYPTO_MISUSE'));
    }
  });

  test.each(AEADS)('%s objects copy their key, and are unusable once destroyed', (algorithm) => {
    const key = Buffer.alloc(AEAD_KEY_LENGTHS[algorithm], 7);
    const aead = crypto.createAead(algorithm, key);
    const mask = crypto.createRecordNumberMask(algorithm, key);
    const mac = crypto.createMac('sha256', key);
    const uses = [
      [aead, (output) => aead.seal(zeros(12), zeros(0), output, 0, 4)],
      [mask, (output) => output.set([mask.compute(output, 0)])],
      [mac, (output) => mac.compute(output, 0, 4, output, 0)],
    ] as const;
    const results = () =>
      uses.map(([, use]) => {
        const output = zeros(32);
        use(output);
        return output;
      });
    const before = results();
    key.fill(0);
    expect(results()).toEqual(before);
    for (const [object, use] of uses) {
      object.destroy();
      object.destroy();
      expect(thrownBy(() => use(zeros(32)))).toMatchObject(withCode('ERR_CRYPTO_MISUSE'));
    }
  });
});

describe('both providers give the same bytes', () => {
  test.each(HASHES)('%s hashes and MACs, with the output inside the input', (algorithm) => {
    const property = fc.property(upTo(200), upTo(400), fc.nat(9), (key, data, offset) => {
      const [left, right] = providers.map((crypto) => {
        const buffer = zeros(offset + data.length + 64);
        buffer.set(data, offset);
        crypto.createMac(algorithm, key).compute(buffer, offset, data.length, buffer, offset);
        const mac = crypto.hmac(algorithm, key, data);
        expect(buffer.slice(offset, offset + HASH_LENGTHS[algorithm])).toEqual(mac);
        return [toHex(buffer), crypto.hash(algorithm, data)];
      });
      expect(left).toEqual(right);
    });
    fc.assert(property, { ...RUNS, examples: [[zeros(0), zeros(0), 0]] });
  });

  test.each(AEADS)('%s seals in place, and the other opens', (algorithm) => {
    const keys = exactly(AEAD_KEY_LENGTHS[algorithm]);
    const inputs = [keys, exactly(12), upTo(30), upTo(1500), fc.nat(9)] as const;
    const property = fc.property(...inputs, (key, nonce, header, text, offset) => {
      const aeads = providers.map((crypto) => crypto.createAead(algorithm, key));
      const sealed = aeads.map((aead) => {
        const buffer = zeros(offset + text.length + 16 + 3);
        buffer.set(text, offset);
        aead.seal(nonce, header, buffer, offset, text.length);
        expect([...buffer.subarray(0, offset), ...buffer.subarray(-3)].some(Boolean)).toBe(false);
        return buffer;
      });
      expect(toHex(sealed[0])).toBe(toHex(sealed[1]));
      for (const [index, buffer] of sealed.toReversed().entries()) {
        expect(aeads[index].open(nonce, header, buffer, offset, text.length)).toBe(true);
        expect(toHex(buffer.subarray(offset, offset + text.length))).toBe(toHex(text));
      }
    });
    const empty = [zeros(AEAD_KEY_LENGTHS[algorithm]), zeros(12), zeros(0), zeros(0), 0];
    fc.assert(property, { ...RUNS, examples: [empty as any] });
  });

  test.each(AEADS)('%s masks, call after call, up to the highest block counter', (algorithm) => {
    const property = fc.property(exactly(AEAD_KEY_LENGTHS[algorithm]), exactly(20), (key, text) => {
      const [left, right] = providers.map((crypto) => {
        const mask = crypto.createRecordNumberMask(algorithm, key);
        const offsets = [0, 1, 4].map((offset) => mask.compute(text, offset));
        return [...offsets, mask.compute(zeros(16).fill(0xff), 0)];
      });
      expect(left).toEqual(right);
    });
    fc.assert(property, RUNS);
  });
});
