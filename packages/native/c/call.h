// A call from JavaScript: checked arguments, results and errors. A reader that returns false has
// thrown. No reader runs JavaScript, so bytes stay where they are until the call returns.
#pragma once

#include <stddef.h>

#include "addon.h"

enum { MAX_ARGUMENTS = 6 };

typedef struct {
  napi_env env;
  Addon *addon;
  napi_value arguments[MAX_ARGUMENTS];
} Call;

// No longer than INT_MAX, which is what OpenSSL takes, and never NULL.
typedef struct {
  uint8_t *data;
  size_t length;
} Bytes;

bool begin_call(Call *call, napi_env env, napi_callback_info info, size_t count);

bool read_integer(Call *call, int index, uint32_t max, uint32_t *integer);
bool read_boolean(Call *call, int index, bool *boolean);
bool check_function(Call *call, int index);
// Text that does not fit, or holds a NUL, is refused.
bool read_text(Call *call, int index, char *text, size_t size);
// A string that is one of `names`. Gives its position.
bool read_choice(Call *call, int index, const char *const *names, size_t count, size_t *choice);
// A whole Uint8Array.
bool read_bytes(Call *call, int index, Bytes *bytes);
bool read_exact_bytes(Call *call, int index, size_t length, Bytes *bytes);
// A Uint8Array and an offset, at which `length` bytes must lie.
bool read_bytes_at(Call *call, int index, size_t length, Bytes *bytes);
// A Uint8Array, an offset and a length, after which `trailer` more bytes must lie.
bool read_range(Call *call, int index, size_t trailer, Bytes *bytes);
// NULL if it has thrown.
void *read_handle(Call *call, int index, const HandleKind *kind);

napi_value return_integer(Call *call, uint32_t integer);
napi_value return_boolean(Call *call, bool boolean);
// Takes the object over, even if it throws.
napi_value return_handle(Call *call, const HandleKind *kind, void *object);

// Each returns NULL, for the caller to return.
napi_value throw_range_error(Call *call, const char *message);
napi_value throw_stale_handle(Call *call);
napi_value throw_openssl_error(Call *call);
// The code is the name of the errno value, as in Node's own errors.
napi_value throw_system_error(Call *call, const char *system_call, int number);
