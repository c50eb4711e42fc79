import { Command } from 'commander';
import { expect, test } from 'vitest';
import { addConnectCommand } from '../src/commands/connect.ts';
import { addListenCommand } from '../src/commands/listen.ts';
import { translateOpenSslFlags } from '../src/pipe/openssl-flags.ts';

function translate(line: string) {
  const program = new Command();
  addListenCommand(program);
  addConnectCommand(program);
  return translateOpenSslFlags(program, line.split(' ')).join(' ');
}

test.each([
  ['listen -accept 4433', 'listen --port 4433'],
  ['listen -accept :4433', 'listen --port 4433'],
  ['listen -accept *:4433', 'listen --port 4433 --host ::'],
  ['listen -accept [::1]:4433 -Verify 2', 'listen --port 4433 --host ::1'],
  ['connect -connect a.example:1 -cert a -key b', 'connect a.example:1 --cert a --key b'],
  ['connect -CAfile a -keylogfile b', 'connect --ca a --keylog b'],
  ['connect -sctp_label_bug -dtls1_2', 'connect --dtls 1.2 --rfc6083-label-bug'],
  ['connect --rfc6083 only -sctp', 'connect --transport raw --rfc6083 allow --rfc6083 only'],
])('"%s" means "%s"', (line, meaning) => {
  expect(translate(line)).toBe(meaning);
});

test.each(['listen -v -p9000', 'listen -vp 1', 'listen --cert -key', 'cert -key'])(
  '"%s" is left as it is',
  (line) => {
    expect(translate(line)).toBe(line);
  },
);

test.each([
  ['listen -accept', '-accept needs <[host:]port>'],
  ['listen -accept 70000', 'Give PORT or HOST:PORT'],
  ['listen -Verify -sctp', "-Verify '-sctp' is invalid"],
  ['listen -Verify 1 --rfc6083-allow-anonymous', 'requires a certificate'],
  ['connect -connect host', 'Give HOST:PORT'],
  ['connect -accept 1', "unknown option '-accept'"],
  ['connect -verify 1', 'connect takes -connect -cert'],
])('"%s" is refused', (line, words) => {
  expect(() => translate(line)).toThrow(words);
});
