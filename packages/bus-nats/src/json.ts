import type { Member } from '@sealane/rooms';
import { z } from 'zod';

export const nodeIdSchema = z.string().regex(/^[0-9a-f]{16}$/);

/** A later version may know more transports, so any name passes. */
export const memberSchema = z.object({
  id: z.string(),
  name: z.string(),
  transport: z.custom<Member['transport']>((value) => typeof value === 'string'),
});

/** Gives undefined for what does not fit: an exception would stop the client's reading. */
export function parseJson<Value>(schema: z.ZodType<Value>, text: string): Value | undefined {
  try {
    return schema.safeParse(JSON.parse(text)).data;
  } catch {
    return undefined;
  }
}
