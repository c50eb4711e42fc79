import { COMMON_REFUSALS, refusals } from './errors.ts';

const MAX_KEY_LENGTH = 255;

export const querystring = {
  type: 'object',
  properties: {
    room: {
      type: 'string',
      description: 'The name, if the path has "-" in its place. A path cannot hold "." or "..".',
    },
  },
};

export const headers = {
  type: 'object',
  properties: {
    'idempotency-key': {
      type: 'string',
      minLength: 1,
      maxLength: MAX_KEY_LENGTH,
      description: 'A retry with the same key, within two minutes, is not published again',
    },
    'last-event-id': { type: 'string', description: 'Go on after the message with this id' },
  },
};

const naming = {
  querystring,
  params: {
    type: 'object',
    required: ['room'],
    properties: { room: { type: 'string', description: 'Any text, percent-encoded' } },
  },
};

function header(name: keyof typeof headers.properties): object {
  return { type: 'object', properties: { [name]: headers.properties[name] } };
}

export const publishSchema = {
  operationId: 'publish',
  summary: 'Publish the body',
  ...naming,
  headers: header('idempotency-key'),
  body: {
    content: {
      'text/plain': { schema: { description: 'Text, in UTF-8' } },
      'application/json': { schema: { description: 'Any JSON value' } },
      'application/octet-stream': { schema: { description: 'Bytes' } },
    },
  },
  response: {
    200: {
      description: 'The message is stored. Its event has this id.',
      type: 'object',
      required: ['id'],
      properties: { id: { type: 'string' } },
    },
    ...COMMON_REFUSALS,
    ...refusals(413, 415),
  },
};

export const eventsSchema = {
  operationId: 'followRoom',
  summary: "Stream the room's events",
  ...naming,
  headers: header('last-event-id'),
  response: {
    200: {
      description: 'Server-sent events: message, gap, joined, left and end',
      content: { 'text/event-stream': { schema: { type: 'string' } } },
    },
    ...COMMON_REFUSALS,
  },
};

const member = {
  type: 'object',
  required: ['id', 'name', 'transport'],
  properties: { id: { type: 'string' }, name: { type: 'string' }, transport: { type: 'string' } },
};

export const membersSchema = {
  operationId: 'listMembers',
  summary: "List the room's members, on every node",
  ...naming,
  response: {
    200: {
      description: 'The members',
      type: 'object',
      required: ['members'],
      properties: { members: { type: 'array', items: member } },
    },
    ...COMMON_REFUSALS,
  },
};
