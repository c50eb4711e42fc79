import { chooseBackend, type Platform } from './backend/choice.ts';

/** The back end and its parts, chosen once as the package loads. */
export const platform: Platform = chooseBackend(process.env);
