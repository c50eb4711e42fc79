// The module: its state and its exports.
#include "addon.h"

#include <openssl/crypto.h>
#include <stdlib.h>
#include <uv.h>

#include "call.h"

// destroy(handle): frees a context, wiping its key, or a socket or a name.
static napi_value destroy(napi_env env, napi_callback_info info) {
  Call call;
  uint32_t handle;
  if (!begin_call(&call, env, info, 1) || !read_integer(&call, 0, UINT32_MAX, &handle)) return NULL;
  if (!release_handle(&call.addon->handles, handle)) return throw_stale_handle(&call);
  return NULL;
}

static const Export OWN_EXPORTS[] = {{"destroy", destroy}, {0}};

static const Export *const EXPORT_LISTS[] = {
    OWN_EXPORTS,    AEAD_EXPORTS, MASK_EXPORTS, DIGEST_EXPORTS, CRC32C_EXPORTS, ADDRESS_EXPORTS,
    SOCKET_EXPORTS, SEND_EXPORTS, UDP_EXPORTS,  CURVE_EXPORTS,  RAW_EXPORTS,    NAME_EXPORTS,
};

// Sockets have closed by now: each has a cleanup hook, which holds the environment until then.
static void free_addon(napi_env env, void *data, void *hint) {
  Addon *addon = data;
  release_all_handles(&addon->handles);
  release_curves(addon);
  free(addon->socket_memory);
  free(addon);
}

// Node-API is stable, but the libraries that we take from Node beside it are so only within a major
// version. Returns NULL if they fit.
static const char *find_mismatch(void) {
  if (uv_version() >> 16 != UV_VERSION_MAJOR) {
    return "it was built for another major version of libuv";
  }
  if (OPENSSL_version_major() != OPENSSL_VERSION_MAJOR) {
    return "it was built for another major version of OpenSSL";
  }
  return NULL;
}

NAPI_MODULE_INIT() {
  const char *mismatch = find_mismatch();
  if (mismatch) {
    napi_throw_error(env, "ERR_DLOPEN_FAILED", mismatch);
    return NULL;
  }
  Addon *addon = calloc(1, sizeof *addon);
  if (!addon || napi_set_instance_data(env, addon, free_addon, NULL) != napi_ok) {
    free(addon);
    napi_throw_error(env, "ERR_MEMORY_ALLOCATION_FAILED", "out of memory");
    return NULL;
  }
  for (size_t list = 0; list < COUNT_OF(EXPORT_LISTS); list++) {
    for (const Export *entry = EXPORT_LISTS[list]; entry->name; entry++) {
      napi_value function;
      if (napi_create_function(env, entry->name, NAPI_AUTO_LENGTH, entry->function, addon,
                               &function) != napi_ok ||
          napi_set_named_property(env, exports, entry->name, function) != napi_ok) {
        return NULL;
      }
    }
  }
  return exports;
}
