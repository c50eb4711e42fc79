import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from '../support/folders.ts';
import { start } from '../support/processes.ts';
import { environment, freePorts } from './serve-support.ts';
import { root } from './support.ts';

export interface Service {
  readonly build?: object;
  readonly image?: string;
  readonly command?: string[];
  readonly environment: Record<string, string>;
  readonly volumes: string[];
  readonly ports?: (string | { published: number; target: number; protocol?: string })[];
  readonly healthcheck?: { test: string[] };
}

/** The last stage of the Dockerfile. */
export function readImage() {
  const text = readFileSync(join(root, 'Dockerfile'), 'utf8').replaceAll('\\\n', '');
  const stage = text.slice(text.lastIndexOf('\nFROM '));
  const all = (name: string) =>
    Array.from(stage.matchAll(new RegExp(`^${name} (.*)`, 'gm')), ([, rest]) => rest);
  const words = (name: string): string[] => JSON.parse(all(name)[0].replace(/^[^[]*/, ''));
  const pairs = all('ENV').flatMap((line) => line.split(' ').map((pair) => pair.split('=')));
  return {
    user: all('USER')[0],
    environment: Object.fromEntries(pairs) as Record<string, string>,
    entrypoint: words('ENTRYPOINT'),
    command: words('CMD'),
    healthcheck: words('HEALTHCHECK'),
  };
}

/**
 * Does for processes what Docker does for containers. Each service's ports become free ones on
 * loopback, and its mounts become files of the checkout or temporary folders. The commands, the
 * environment and the configuration files are otherwise those of the deployment.
 */
export async function planContainers(services: Record<string, Service>) {
  const image = readImage();
  const volumes = temporaryFolder();
  const ports = new Map<string, number>();
  const firstPort = await freePorts(16);

  function portOf(service: string, inside: string) {
    const key = `${service}:${inside}`;
    if (!ports.has(key)) ports.set(key, firstPort + ports.size);
    return ports.get(key)!;
  }

  function translate(name: string, text: string) {
    const mounts = [`${root}:/app`, ...services[name].volumes].map((mount) => mount.split(':'));
    const [source, target] =
      mounts.find(([, target]) => new RegExp(`^"?${target}\\b`).test(text)) ?? [];
    if (target) {
      const isNamedVolume = !source.startsWith('/');
      if (isNamedVolume) mkdirSync(join(volumes, source), { recursive: true });
      return text.replace(target, isNamedVolume ? join(volumes, source) : source);
    }
    return text.replace(/([\w.-]+):(\d+)/, (_, host, port) => {
      const owner = /^[\d.]+$/.test(host) ? name : host;
      if (!services[owner]) throw new Error(`${name} names ${host}, which is no service`);
      return `127.0.0.1:${portOf(owner, port)}`;
    });
  }

  function environmentOf(name: string) {
    const { build, environment: own } = services[name];
    const settings = Object.entries({ ...(build && image.environment), ...own }).map(
      ([key, value]) => {
        if (key.endsWith('_PORT')) return [key, String(portOf(name, value))];
        return [key, value === '0.0.0.0' ? '127.0.0.1' : translate(name, value)];
      },
    );
    return environment({ SEALANE_HOST: '127.0.0.1', ...Object.fromEntries(settings) });
  }

  return {
    image,
    translate,
    /** As `docker compose exec` would. */
    exec(name: string, [program, ...words]: string[]) {
      const translated = words.map((word) => translate(name, word));
      const path = program === 'node' ? process.execPath : program;
      return start(path, translated, { env: environmentOf(name), cwd: volumes });
    },
    /** Where a port of the machine leads. */
    published(name: string, port: number, protocol: 'tcp' | 'udp') {
      const mappings = services[name].ports!.map((each) =>
        typeof each === 'string'
          ? each
          : `${each.published}:${each.target}/${each.protocol ?? 'tcp'}`,
      );
      const pattern = new RegExp(`^${port}:(\\d+)/${protocol}$`, 'm');
      return portOf(name, pattern.exec(mappings.join('\n'))![1]);
    },
  };
}
