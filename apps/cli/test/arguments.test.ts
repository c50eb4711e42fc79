import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { parseAddress, parseDuration, parsePort, parseSize } from '../src/arguments.ts';
import { printable, shellQuote } from '../src/terminal.ts';

test('sizes take decimal and binary units', () => {
  const sizes = ['500000', '100MB', '1.5 kb', '2M', '1GiB'].map(parseSize);
  expect(sizes).toEqual([500_000, 100_000_000, 1500, 2_000_000, 2 ** 30]);
});

test('times take units, and a bare number is seconds', () => {
  const times = ['500ms', '30s', '2', '10m', '1.5h'].map(parseDuration);
  expect(times).toEqual([500, 30_000, 2000, 600_000, 5_400_000]);
});

test.each(['', '0', '-1', '1e3', '10 parsecs', '1constructor', '9'.repeat(30)])(
  '%j is neither a size nor a time',
  (text) => {
    expect(() => parseSize(text)).toThrow('Give a size');
    expect(() => parseDuration(text)).toThrow('Give a time');
  },
);

test('an address is a name, IPv4 or bracketed IPv6, with a port', () => {
  expect(parseAddress('a.example:1')).toEqual({ host: 'a.example', port: 1 });
  expect(parseAddress('[::1]:9899')).toEqual({ host: '::1', port: 9899 });
  for (const text of ['a', '::1:5', 'a:0', 'a:65536', 'http://a:80', ':80']) {
    expect(() => parseAddress(text)).toThrow('HOST:PORT');
  }
  for (const text of ['', '80a', '1.5', '65536']) expect(() => parsePort(text)).toThrow('65535');
});

test('escapes, line breaks and reordering marks become visible, and other text stays', () => {
  expect(printable('\x1b[2J\x07\r\n\x9b\x7f\u202e\u2028')).toBe(
    '\\x1b[2J\\x07\\x0d\\n\\x9b\\x7f\\u202e\\u2028',
  );
  expect(printable('héllo\tשלום 👩‍🚀 C:\\x')).toBe('héllo\tשלום 👩‍🚀 C:\\x');
});

test.each(['plain', "it's a folder", '$HOME `id` "*"', ''])('a shell reads %j back', (word) => {
  const output = execFileSync('sh', ['-c', `printf '[%s]' ${shellQuote(word)}`]);
  expect(output.toString()).toBe(`[${word}]`);
});
