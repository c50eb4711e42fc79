import { chooseBackend } from './backend/choice.ts';

/** The back end and its parts, chosen once as the package loads. */
export const platform: ReturnType<typeof chooseBackend> = chooseBackend(process.env);
