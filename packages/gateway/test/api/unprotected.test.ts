import { expect, test } from 'vitest';
import { Authenticator } from '../../src/access/authenticator.ts';
import { serveBareMessages } from '../../src/channels/bare-messages.ts';
import { createApp } from '../support.ts';

// Sealane's own client always has a certificate and always encrypts, so the peer here is a stand-in.

const anonymous = { kind: 'anonymous', name: 'anonymous' } as const;

async function sendPlaintext(rule: object) {
  const peer: any = {
    identity: anonymous,
    streamCount: 10,
    closed: new Promise(() => {}),
    async *messages() {
      yield { stream: 0, ppid: 0, ordered: true, encrypted: false, data: Buffer.from('plain') };
    },
  };
  let received: unknown;
  const dispatcher: any = {
    allows: () => true,
    serve(channel: any) {
      received = channel.receive();
    },
  };
  const rules = [{ label: 'lobby', as: 'text' as const, ...rule }];
  await serveBareMessages(peer, {} as any, { rules, dispatcher });
  return received;
}

test('a message without DTLS goes nowhere unless its rule allows it', async () => {
  await expect(sendPlaintext({})).rejects.toMatchObject({ code: 'ERR_FORBIDDEN' });
  expect(await sendPlaintext({ allowPlaintext: true })).toBe('plain');
});

test('a peer without a certificate fits no rule for certificates, not even *', async () => {
  const { log } = createApp();
  const certificates = [
    { name: '*', publish: ['*'] },
    { name: 'anonymous', publish: ['*'] },
  ];
  await expect(new Authenticator({ certificates }, log).judgePeer(anonymous)).rejects.toMatchObject(
    {
      code: 'ERR_FORBIDDEN',
    },
  );
  const open = new Authenticator({ certificates, anonymous: { subscribe: ['news'] } }, log);
  expect(await open.judgePeer(anonymous)).toMatchObject({ publish: [], subscribe: ['news'] });
  await expect(sendPlaintext({ peer: '*', allowPlaintext: true })).rejects.toMatchObject({
    code: 'ERR_NO_ROUTE',
  });
});
