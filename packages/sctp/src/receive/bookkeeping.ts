// About how many bytes V8 takes for each thing that a peer can make a receiver remember.

export const LANE_BYTES = 128;
export const MESSAGE_BYTES = 640;
/** Of a chunk that waits by itself, besides what it takes of the window. */
export const HELD_CHUNK_BYTES = 256;
export const LISTED_STREAM_BYTES = 48;
