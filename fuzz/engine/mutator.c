// An input is a list of steps (support/script.ts). libFuzzer knows only bytes; these mutations add,
// remove, repeat and move whole steps, which is what puts valid packets in wrong orders.
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t max_size);

static const uint8_t MARK[] = {0xf5, 0x7e, 0x9b};

#define MAX_NEW_STEP_SIZE 16
#define MAX_COPIED_SIZE 4096
#define MAX_GROWTH 64
#define MAX_SHORTENING 4

enum { ADD, ADD_LAST, REMOVE, REPEAT, MOVE, SHORTEN, CHANGE_STEP, CHANGE_ANYTHING };

// About half are for the order of the steps, and half for the parsers.
static const int MUTATIONS[] = {
    ADD,         ADD_LAST,    REMOVE,      REPEAT,          MOVE,            SHORTEN,
    CHANGE_STEP, CHANGE_STEP, CHANGE_STEP, CHANGE_ANYTHING, CHANGE_ANYTHING,
};

static const uint8_t *suggestion;
static size_t suggestion_size;

// A whole input, made by comparisons.ts, to stand for the next mutation. It is not copied yet.
void suggest_mutation(const uint8_t *data, size_t size) {
  suggestion = data;
  suggestion_size = size;
}

// Where the first step at or after `from` begins, or `size`.
static size_t boundary_from(const uint8_t *data, size_t size, size_t from) {
  const uint8_t *mark = from < size ? memmem(data + from, size - from, MARK, sizeof MARK) : NULL;
  return mark ? (size_t)(mark - data) : size;
}

// The start of any step, or `size`. A long step is no likelier than a short one.
static size_t any_boundary(const uint8_t *data, size_t size, unsigned *seed) {
  size_t chosen = size;
  unsigned count = 1;
  for (size_t at = 0; (at = boundary_from(data, size, at)) < size; at++) {
    if (rand_r(seed) % ++count == 0) chosen = at;
  }
  return chosen;
}

static size_t insert(uint8_t *data, size_t size, size_t at, const uint8_t *step, size_t step_size) {
  memmove(data + at + step_size, data + at, size - at);
  memcpy(data + at, step, step_size);
  return size + step_size;
}

static size_t cut(uint8_t *data, size_t size, size_t at, size_t step_size) {
  memmove(data + at, data + at + step_size, size - at - step_size);
  return size - step_size;
}

// Most arguments are choices among a few, or distances from what the peer expects: small numbers.
static size_t invent(uint8_t *step, unsigned *seed) {
  size_t size = sizeof MARK + 1 + rand_r(seed) % MAX_NEW_STEP_SIZE;
  memcpy(step, MARK, sizeof MARK);
  for (size_t at = sizeof MARK; at < size; at++) {
    step[at] = rand_r(seed) % (at == sizeof MARK || rand_r(seed) % 2 ? 256 : 4);
  }
  return size;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed) {
  static uint8_t step[MAX_COPIED_SIZE + MAX_GROWTH];
  if (suggestion_size > 0 && suggestion_size <= max_size) {
    memcpy(data, suggestion, suggestion_size);
    return suggestion_size;
  }

  const int mutation = MUTATIONS[rand_r(&seed) % (sizeof MUTATIONS / sizeof *MUTATIONS)];
  const size_t start = any_boundary(data, size, &seed);
  size_t step_size = boundary_from(data, size, start + 1) - start;

  if (mutation == ADD || mutation == ADD_LAST) {
    step_size = invent(step, &seed);
    if (size + step_size <= max_size) {
      return insert(data, size, mutation == ADD ? start : size, step, step_size);
    }
  } else if (step_size > sizeof MARK && step_size <= MAX_COPIED_SIZE &&
             size + step_size + MAX_GROWTH <= max_size) {
    memcpy(step, data + start, step_size);
    if (mutation == REMOVE && step_size < size) return cut(data, size, start, step_size);
    if (mutation == SHORTEN && step_size > sizeof MARK + MAX_SHORTENING) {
      // A message that ends too soon. libFuzzer seldom erases at the very end.
      const size_t count = 1 + rand_r(&seed) % MAX_SHORTENING;
      return cut(data, size, start + step_size - count, count);
    }
    if (mutation == MOVE || mutation == CHANGE_STEP) size = cut(data, size, start, step_size);
    if (mutation == MOVE || mutation == REPEAT) {
      return insert(data, size, any_boundary(data, size, &seed), step, step_size);
    }
    if (mutation == CHANGE_STEP) {
      // Given much room, libFuzzer mostly pads.
      const size_t length = step_size - sizeof MARK;
      step_size = sizeof MARK + LLVMFuzzerMutate(step + sizeof MARK, length, length + MAX_GROWTH);
      return insert(data, size, start, step, step_size);
    }
  }
  return LLVMFuzzerMutate(data, size, size + MAX_GROWTH < max_size ? size + MAX_GROWTH : max_size);
}
