import { expect, test } from 'vitest';
import { chooseBackend } from '../../src/backend/choice.ts';
import { connectTo, startListener, withCode } from '../support/pairs.ts';

// What needs raw sockets is in e2e/networks.

test('raw IP has no port inside a port', async () => {
  const options = { transport: 'raw', sctpPort: 3868 };
  const refusal = withCode('ERR_INVALID_ARGUMENT', 'give the SCTP port as port');
  await expect(startListener(options)).rejects.toMatchObject(refusal);
  await expect(connectTo(9, options)).rejects.toMatchObject(refusal);
});

test('raw IP says how to get an addon that has not been built', () => {
  const platform = chooseBackend({}, () => ({ reason: 'has not been built', canBeBuilt: true }));
  expect(() => platform.rawSockets()).toThrow(
    expect.objectContaining(withCode('ERR_RAW_NEEDS_ADDON', 'not been built.*build-native')),
  );
});
