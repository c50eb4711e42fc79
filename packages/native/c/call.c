#include "call.h"

#include <errno.h>
#include <limits.h>
#include <openssl/err.h>
#include <stdio.h>
#include <string.h>
#include <uv.h>

enum { MESSAGE_SIZE = 256, NAME_SIZE = 32 };

static bool wrong_type(Call *call, int index, const char *expected) {
  char message[MESSAGE_SIZE];
  snprintf(message, sizeof message, "argument %d must be %s", index + 1, expected);
  napi_throw_type_error(call->env, "ERR_INVALID_ARG_TYPE", message);
  return false;
}

static bool out_of_range(Call *call, int index, const char *fault) {
  char message[MESSAGE_SIZE];
  snprintf(message, sizeof message, "argument %d %s", index + 1, fault);
  throw_range_error(call, message);
  return false;
}

bool begin_call(Call *call, napi_env env, napi_callback_info info, size_t count) {
  void *addon = NULL;
  napi_status status = napi_get_cb_info(env, info, &count, call->arguments, NULL, &addon);
  call->env = env;
  call->addon = addon;
  return status == napi_ok;
}

// N-API's integer readers would wrap or round a bad number into a good one.
bool read_integer(Call *call, int index, uint32_t max, uint32_t *integer) {
  double number;
  if (napi_get_value_double(call->env, call->arguments[index], &number) != napi_ok) {
    return wrong_type(call, index, "a number");
  }
  if (!(number >= 0 && number <= max) || (uint32_t)number != number) {
    return out_of_range(call, index, "is negative, too large or no integer");
  }
  *integer = (uint32_t)number;
  return true;
}

bool read_boolean(Call *call, int index, bool *boolean) {
  return napi_get_value_bool(call->env, call->arguments[index], boolean) == napi_ok ||
         wrong_type(call, index, "a boolean");
}

bool check_function(Call *call, int index) {
  napi_valuetype type = napi_undefined;
  napi_typeof(call->env, call->arguments[index], &type);
  return type == napi_function || wrong_type(call, index, "a function");
}

bool read_text(Call *call, int index, char *text, size_t size) {
  size_t length;
  napi_value value = call->arguments[index];
  if (napi_get_value_string_utf8(call->env, value, NULL, 0, &length) != napi_ok ||
      napi_get_value_string_utf8(call->env, value, text, size, NULL) != napi_ok) {
    return wrong_type(call, index, "a string");
  }
  return strlen(text) == length || out_of_range(call, index, "is too long or holds a NUL");
}

bool read_choice(Call *call, int index, const char *const *names, size_t count, size_t *choice) {
  char name[NAME_SIZE];
  if (!read_text(call, index, name, sizeof name)) return false;
  for (*choice = 0; *choice < count; ++*choice) {
    if (strcmp(name, names[*choice]) == 0) return true;
  }
  return out_of_range(call, index, "is not a known name");
}

// V8 keeps small arrays on its heap, where they move. Asking for the data takes them off for good.
bool read_bytes(Call *call, int index, Bytes *bytes) {
  static uint8_t nothing;
  napi_typedarray_type type;
  void *data;
  if (napi_get_typedarray_info(call->env, call->arguments[index], &type, &bytes->length, &data,
                               NULL, NULL) != napi_ok ||
      type != napi_uint8_array) {
    return wrong_type(call, index, "a Uint8Array");
  }
  // OpenSSL gives NULL other meanings, such as "keep the last key".
  bytes->data = bytes->length > 0 ? data : &nothing;
  return bytes->length <= INT_MAX || out_of_range(call, index, "is too long");
}

bool read_exact_bytes(Call *call, int index, size_t length, Bytes *bytes) {
  return read_bytes(call, index, bytes) &&
         (bytes->length == length || out_of_range(call, index, "has the wrong length"));
}

bool read_bytes_at(Call *call, int index, size_t length, Bytes *bytes) {
  uint32_t offset;
  if (!read_bytes(call, index, bytes) || !read_integer(call, index + 1, INT_MAX, &offset)) {
    return false;
  }
  if (offset > bytes->length || length > bytes->length - offset) {
    return out_of_range(call, index, "is too short for that offset and length");
  }
  *bytes = (Bytes){bytes->data + offset, length};
  return true;
}

bool read_range(Call *call, int index, size_t trailer, Bytes *bytes) {
  uint32_t length;
  if (!read_integer(call, index + 2, INT_MAX, &length) ||
      !read_bytes_at(call, index, length + trailer, bytes)) {
    return false;
  }
  bytes->length = length;
  return true;
}

void *read_handle(Call *call, int index, const HandleKind *kind) {
  uint32_t handle;
  if (!read_integer(call, index, UINT32_MAX, &handle)) return NULL;
  void *object = find_handle(&call->addon->handles, kind, handle);
  if (!object) throw_stale_handle(call);
  return object;
}

napi_value return_integer(Call *call, uint32_t integer) {
  napi_value value = NULL;
  napi_create_uint32(call->env, integer, &value);
  return value;
}

napi_value return_boolean(Call *call, bool boolean) {
  napi_value value = NULL;
  napi_get_boolean(call->env, boolean, &value);
  return value;
}

napi_value return_handle(Call *call, const HandleKind *kind, void *object) {
  uint32_t handle = add_handle(&call->addon->handles, kind, object);
  return handle ? return_integer(call, handle) : throw_system_error(call, "realloc", ENOMEM);
}

napi_value throw_range_error(Call *call, const char *message) {
  napi_throw_range_error(call->env, "ERR_OUT_OF_RANGE", message);
  return NULL;
}

napi_value throw_stale_handle(Call *call) {
  napi_throw_error(call->env, "ERR_INVALID_STATE", "the handle is destroyed, or of another kind");
  return NULL;
}

napi_value throw_openssl_error(Call *call) {
  char message[MESSAGE_SIZE];
  ERR_error_string_n(ERR_peek_last_error(), message, sizeof message);
  // The queue is shared with node:crypto, which would report what we left there as its own.
  ERR_clear_error();
  napi_throw_error(call->env, "ERR_CRYPTO_OPERATION_FAILED", message);
  return NULL;
}

napi_value throw_system_error(Call *call, const char *system_call, int number) {
  char code[NAME_SIZE], message[MESSAGE_SIZE];
  uv_err_name_r(-number, code, sizeof code);
  snprintf(message, sizeof message, "%s %s", system_call, code);
  napi_throw_error(call->env, code, message);
  return NULL;
}
