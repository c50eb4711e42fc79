import { connect } from '@sealane/runtime';
import { expect, onTestFinished, test } from 'vitest';
import { startProxy } from './proxy.ts';
import { bearer, echo, OFFER, startApi, tokenFor } from './support.ts';

const ada = await tokenFor('ada');

test.each([
  ['passes Host', undefined, () => ({})],
  ['passes Host, and the gateway has a prefix', '/rtc/eu', () => ({})],
  ['sets Host and X-Forwarded-For', undefined, (host) => ({ host, 'x-forwarded-for': '::1' })],
])('Location leads back through a proxy that strips a path and %s', async (_, prefix, headers) => {
  const api = await startApi({ prefix }, (app) => app.channel('echo', echo));
  const proxy = await startProxy(api.url, headers(new URL(api.url).host));
  const url = `${proxy.url}${prefix ?? ''}`;
  const response = await fetch(`${url}/v1/peers?attempt=a/b`, {
    method: 'POST',
    headers: { ...bearer(ada), 'content-type': 'application/sdp' },
    body: OFFER,
  });
  const location = new URL(response.headers.get('location')!, response.url).href;
  expect(location.replace(/[^/]+$/, 'ID')).toBe(`${url}/v1/peers/ID`);
  const statusOf = async (method: string, target: string) =>
    (await fetch(target, { method, headers: bearer(ada) })).status;
  expect(await statusOf('PUT', `${location}/token`)).toBe(204);
  expect(await statusOf('DELETE', location)).toBe(204);

  const peer = await connect(url, { headers: bearer(ada) });
  onTestFinished(() => peer.abort());
  expect(await peer.openChannel('echo').opened).toBe(true);
});

test("Location is a whole path without a proxy, and resolves against the gateway's URL with one", async () => {
  const api = await startApi({ prefix: '/rtc' });
  const locationWith = async (more: object) => {
    const headers = { 'content-type': 'application/sdp', ...more };
    return (await api.call('POST', '/rtc/v1/peers', ada, headers, OFFER)).headers.get('location')!;
  };
  expect(await locationWith({})).toMatch(/^\/rtc\/v1\/peers\/[^/]+$/);
  const relative = await locationWith({ 'x-forwarded-for': '::1' });
  expect((await api.call('DELETE', relative, ada)).status).toBe(204);
});

test("a proxy that sets Host and adds nothing shows in a page's same-origin request", async () => {
  const page = 'http://localhost:5173';
  const api = await startApi({ origins: [page] });
  const locationFor = async (origin: string, site: string) => {
    const headers = { 'content-type': 'application/sdp', origin, 'sec-fetch-site': site };
    return (await api.call('POST', '/v1/peers', ada, headers, OFFER)).headers.get('location');
  };
  expect(await locationFor(page, 'same-origin')).toMatch(/^\.\.\/v1\/peers\//);
  expect(await locationFor(page, 'cross-site')).toMatch(/^\/v1\/peers\//);
  expect(await locationFor(api.url, 'same-origin')).toMatch(/^\/v1\/peers\//);
});
