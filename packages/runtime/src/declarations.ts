// The runtime's errors, for our own packages above it. None of this is published.
export { RUNTIME_ERRORS } from './error-codes.ts';
