import { tsImport } from 'tsx/esm/api';
import { Payload, PERIOD } from '../payload.js';
import { steadyTrial, timed, warmUp } from '../processes.js';

const DURATION = 1000;

/** The server sends to Chromium as fast as it can. Only the server's CPU counts. */
export function download(contender, { size }) {
  return steadyTrial(`download to Chromium, ${contender.name}`, async (start, onStop) => {
    const server = start('server', contender);
    const address = await server.call('listen', { size });
    const browser = await launchChromium();
    onStop(() => browser.close());
    const page = await browser.newPage();
    await page.goto(address);
    await page.evaluate(connectInPage, [...new Payload(size).pool], PERIOD, size);
    await server.call('expectOpen', 1);
    const transfer = async (time) => {
      const total = await server.call('stream', time);
      await page.evaluate((count) => globalThis.receive(count), total);
      return total;
    };

    let sent = await warmUp(transfer);
    return async () => {
      const { result, cpuSeconds } = await timed([server], () => transfer(DURATION));
      const bytes = (result - sent) * size;
      sent = result;
      return { serverCpuPerByte: (cpuSeconds * 1e9) / bytes };
    };
  });
}

async function launchChromium() {
  const { launchBrowser } = await tsImport('../../e2e/support/browsers.ts', import.meta.url);
  const skip = (advice) => {
    throw new Error(`browser-cpu needs Chromium: ${advice}`);
  };
  return launchBrowser({ skip }, 'chromium');
}

/** Runs in the page, and leaves `receive(total)` there. */
async function connectInPage(poolBytes, period, size) {
  const pool = Uint8Array.from(poolBytes);
  const connection = new RTCPeerConnection();
  const channel = connection.createDataChannel('bench');
  let received = 0;
  let damaged = 0;

  channel.binaryType = 'arraybuffer';
  channel.onmessage = ({ data }) => {
    const message = new Uint8Array(data);
    const start = received++ % period;
    let difference = message.length ^ size;
    for (let index = 0; index < size; index++) difference |= message[index] ^ pool[start + index];
    if (difference !== 0) damaged++;
  };
  globalThis.receive = async (total) => {
    while (received < total) await new Promise((resolve) => setTimeout(resolve, 5));
    if (damaged > 0 || received > total) {
      throw new Error(`${received} of ${total} messages arrived, ${damaged} of them damaged`);
    }
  };

  // This offer has no candidates, so the server learns the address from the browser's checks.
  const offer = await connection.createOffer();
  await connection.setLocalDescription(offer);
  const response = await fetch('/v1/peers', { method: 'POST', body: offer.sdp });
  await connection.setRemoteDescription({ type: 'answer', sdp: await response.text() });
  await new Promise((resolve) => channel.addEventListener('open', resolve));
}
