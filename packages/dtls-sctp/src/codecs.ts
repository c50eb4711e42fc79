// The parts with which the inspector reads a capture. None of this is public.
export { EXPORTER_LABEL, SECRET_LENGTH } from './connections/key-ring.ts';
export { DEFAULT_CONTROL_PPID, readControlMessage } from './control-message.ts';
export { RecordFramer } from './receive/record-framer.ts';
