// JavaScript names native objects by small integers. Checking one costs less than unwrapping an
// object, and no value that a caller makes up can become a pointer.
#pragma once

#include <stdbool.h>
#include <stdint.h>

// Kinds are told apart by their address.
typedef struct {
  void (*release)(void *object);
} HandleKind;

typedef struct {
  struct HandleSlot *slots;
  uint32_t count;
  uint32_t capacity;
  // One more than the index of a free slot, or 0.
  uint32_t first_free;
} HandleTable;

// Takes the object over. Where there is no room, releases it and returns 0.
uint32_t add_handle(HandleTable *table, const HandleKind *kind, void *object);
// NULL unless the handle is live and of this kind.
void *find_handle(const HandleTable *table, const HandleKind *kind, uint32_t handle);
// False unless the handle was live.
bool release_handle(HandleTable *table, uint32_t handle);
void release_all_handles(HandleTable *table);
