import { sealane } from '@sealane/gateway';
import Fastify from 'fastify';
import { stringify } from 'yaml';

/** The plugin's routes, then its OpenAPI document without the prose. */
export async function reportRoutes(): Promise<string> {
  const app = Fastify({ exposeHeadRoutes: false });
  const routes: string[] = [];
  app.addHook('onRoute', ({ method, url }) => {
    routes.push(`${method} ${url}`);
  });
  try {
    await app.register(sealane, { auth: { anonymous: true }, webrtc: { host: '127.0.0.1' } });
    const { body } = await app.inject('/v1/openapi.json');
    const schemas = stringify(condense(body), { anchorPrefix: 'refusal' });
    return `# HTTP\n\n\`\`\`\n${routes.join('\n')}\n\`\`\`\n\n\`\`\`yaml\n${schemas}\`\`\`\n`;
  } finally {
    await app.close();
  }
}

/** Equal refusals become one object, which YAML then writes once. */
function condense(document: string): unknown {
  const refusals = new Map<string, unknown>();
  return JSON.parse(document, (key, value) => {
    if ((key === 'description' || key === 'summary') && typeof value === 'string') return undefined;
    if (!/^[45]\d\d$/.test(key)) return value;
    const text = JSON.stringify(value);
    if (!refusals.has(text)) refusals.set(text, value);
    return refusals.get(text);
  }).paths;
}
