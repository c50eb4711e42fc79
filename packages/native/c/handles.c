#include "handles.h"

#include <stdlib.h>

// A handle is a slot's index under a count of its uses, so a stale one does not name the slot's
// next object. Thirty bits keep it a small integer in V8.
enum { INDEX_BITS = 22, MAX_SLOTS = 1 << INDEX_BITS, MAX_GENERATION = 255, FIRST_CAPACITY = 64 };

typedef struct HandleSlot {
  // NULL in a free slot.
  const HandleKind *kind;
  void *object;
  uint32_t generation;
  uint32_t next_free;
} HandleSlot;

static HandleSlot *take_slot(HandleTable *table) {
  if (table->first_free) {
    HandleSlot *slot = &table->slots[table->first_free - 1];
    table->first_free = slot->next_free;
    return slot;
  }
  if (table->count == table->capacity) {
    uint32_t capacity = table->capacity ? 2 * table->capacity : FIRST_CAPACITY;
    if (capacity > MAX_SLOTS) return NULL;
    HandleSlot *slots = realloc(table->slots, capacity * sizeof *slots);
    if (!slots) return NULL;
    table->slots = slots;
    table->capacity = capacity;
  }
  table->slots[table->count] = (HandleSlot){0};
  return &table->slots[table->count++];
}

static HandleSlot *live_slot(const HandleTable *table, uint32_t handle) {
  uint32_t index = handle % MAX_SLOTS;
  if (index >= table->count) return NULL;
  HandleSlot *slot = &table->slots[index];
  return slot->kind && slot->generation == handle >> INDEX_BITS ? slot : NULL;
}

uint32_t add_handle(HandleTable *table, const HandleKind *kind, void *object) {
  HandleSlot *slot = take_slot(table);
  if (!slot) {
    kind->release(object);
    return 0;
  }
  *slot = (HandleSlot){kind, object, slot->generation % MAX_GENERATION + 1, 0};
  return slot->generation << INDEX_BITS | (uint32_t)(slot - table->slots);
}

void *find_handle(const HandleTable *table, const HandleKind *kind, uint32_t handle) {
  HandleSlot *slot = live_slot(table, handle);
  return slot && slot->kind == kind ? slot->object : NULL;
}

bool release_handle(HandleTable *table, uint32_t handle) {
  HandleSlot *slot = live_slot(table, handle);
  if (!slot) return false;
  HandleSlot old = *slot;
  *slot = (HandleSlot){NULL, NULL, old.generation, table->first_free};
  table->first_free = handle % MAX_SLOTS + 1;
  old.kind->release(old.object);
  return true;
}

void release_all_handles(HandleTable *table) {
  for (uint32_t index = 0; index < table->count; index++) {
    HandleSlot *slot = &table->slots[index];
    if (slot->kind) slot->kind->release(slot->object);
  }
  free(table->slots);
  *table = (HandleTable){0};
}
