import { expect, test } from 'vitest';
import { Flow, type Message, Model } from './model.ts';

/** A flow on which "0", "1" and so on have been sent. */
function flowOf(...messages: Partial<Message>[]) {
  const flow = new Flow('flow');
  for (const [number, message] of messages.entries()) {
    const bytes = Buffer.from(`${number}`);
    flow.sent({ number, tag: 'text', bytes, ordered: true, arrives: 'always', ...message });
  }
  return { flow, arrive: (text: string, tag = 'text') => flow.arrived(tag, Buffer.from(text)) };
}

test('the model refuses a message that is altered, doubled or given up', () => {
  const { arrive } = flowOf({}, { arrives: 'never' });
  expect(() => arrive('x')).toThrow('never sent');
  expect(() => arrive('0', 'binary')).toThrow('never sent');
  expect(arrive('0')).toBe(0);
  expect(() => arrive('0')).toThrow('came twice');
  expect(() => arrive('1')).toThrow('gave it up');
});

test('only an unreliable message may be passed, and then it may not follow', () => {
  expect(() => flowOf({}, {}).arrive('1')).toThrow('overtook');
  const { arrive } = flowOf({ arrives: 'perhaps' }, { ordered: false }, {});
  expect([arrive('2'), arrive('1')]).toEqual([2, 1]);
  expect(() => arrive('0')).toThrow('out of order');
});

test('a close may not pass data', () => {
  expect(() => flowOf({ ordered: false }).flow.end()).toThrow('has not come');
  const { flow, arrive } = flowOf({ arrives: 'perhaps' });
  flow.end();
  expect(() => arrive('0')).toThrow('after the close');
});

test('what the sender is told must agree with what came', () => {
  const { flow, arrive } = flowOf({ arrives: 'perhaps' });
  expect(() => flow.checkReports(true)).toThrow('lost without a report');
  flow.failed(0, false);
  flow.checkReports(true);
  arrive('0');
  expect(() => flow.checkReports(true)).toThrow('reported as never sent');
});

test('an error needs a cause of its kind', () => {
  const model = new Model();
  const report = (code: string) => () => model.checkError('client', { code, message: '' });
  expect(report('ERR_SCTP_TIMEOUT')).toThrow('without cause');
  model.excuse('outage');
  expect(report('ERR_SCTP_TIMEOUT')).not.toThrow();
  expect(report('ERR_SCTP_PROTOCOL_VIOLATION')).toThrow('without cause');
});
