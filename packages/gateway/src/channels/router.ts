import { SealaneError } from '@sealane/runtime';

/** In order of precedence, as in Fastify. */
const KINDS = ['text', 'param', 'rest'] as const;

interface Segment {
  readonly kind: (typeof KINDS)[number];
  /** The text to match, or the parameter's name. */
  readonly value: string;
}

interface Route<Handler> {
  readonly pattern: string;
  readonly segments: readonly Segment[];
  readonly handler: Handler;
}

export interface Match<Handler> {
  readonly handler: Handler;
  readonly params: Record<string, string>;
}

/**
 * Finds the handler for a label. Patterns look like Fastify's, but a label is any text and not a
 * URL, so `%`, `?` and `#` mean nothing and nothing is decoded.
 */
export class LabelRouter<Handler> {
  readonly #routes: Route<Handler>[] = [];

  add(pattern: string, handler: Handler): void {
    const route = { pattern, segments: parsePattern(pattern), handler };
    const twin = this.#routes.find((other) => shapeOf(other) === shapeOf(route));
    if (twin) throw invalidPattern(pattern, `"${twin.pattern}" already takes the same labels`);
    this.#routes.push(route);
    this.#routes.sort((a, b) => precedenceOf(a).localeCompare(precedenceOf(b)));
  }

  find(label: string): Match<Handler> | undefined {
    const parts = label.split('/');
    for (const { segments, handler } of this.#routes) {
      const params = matchSegments(segments, parts);
      if (params) return { handler, params };
    }
    return undefined;
  }
}

function parsePattern(pattern: string): Segment[] {
  return pattern.split('/').map((part, index, parts) => {
    if (part === '*' && index === parts.length - 1) return { kind: 'rest', value: part };
    if (part.includes('*')) throw invalidPattern(pattern, '* must be the whole last segment');
    if (!part.startsWith(':')) return { kind: 'text', value: part };
    if (!/^:\w+$/.test(part)) {
      throw invalidPattern(pattern, 'a parameter is a whole segment, named with A-Z, 0-9 and _');
    }
    if (parts.indexOf(part) !== index) throw invalidPattern(pattern, `${part} appears twice`);
    return { kind: 'param', value: part.slice(1) };
  });
}

function matchSegments(
  segments: readonly Segment[],
  parts: readonly string[],
): Record<string, string> | undefined {
  if (parts.length < segments.length) return undefined;
  const params: Record<string, string> = {};
  for (const [index, { kind, value }] of segments.entries()) {
    if (kind === 'rest') return { ...params, [value]: parts.slice(index).join('/') };
    if (kind === 'text' ? parts[index] !== value : parts[index] === '') return undefined;
    if (kind === 'param') params[value] = parts[index];
  }
  return parts.length === segments.length ? params : undefined;
}

function shapeOf({ segments }: Route<unknown>): string {
  return segments.map(({ kind, value }) => (kind === 'param' ? ':' : value)).join('/');
}

function precedenceOf({ segments }: Route<unknown>): string {
  return segments.map(({ kind }) => KINDS.indexOf(kind)).join('');
}

function invalidPattern(pattern: string, problem: string): SealaneError {
  return new SealaneError('ERR_INVALID_ROUTE', `cannot route "${pattern}": ${problem}`);
}
