// HMAC on a reusable context, and the one-shot hash and HMAC of a handshake.
#include <errno.h>
#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <stdlib.h>

#include "call.h"

static const char *const HASH_NAMES[] = {"sha1", "sha256", "sha384", "sha512"};
static const size_t HASH_LENGTHS[] = {20, 32, 48, 64};

typedef struct {
  EVP_MAC_CTX *context;
  size_t length;
} Mac;

// OpenSSL wipes the key and the states that it made from it.
static void free_mac(void *object) {
  Mac *mac = object;
  EVP_MAC_CTX_free(mac->context);
  free(mac);
}

static const HandleKind MAC = {free_mac};

static bool read_hash(Call *call, size_t *hash) {
  return read_choice(call, 0, HASH_NAMES, COUNT_OF(HASH_NAMES), hash);
}

// createMac(algorithm, key)
static napi_value create_mac(napi_env env, napi_callback_info info) {
  Call call;
  size_t hash;
  Bytes key;
  if (!begin_call(&call, env, info, 2) || !read_hash(&call, &hash) || !read_bytes(&call, 1, &key)) {
    return NULL;
  }
  Mac *mac = malloc(sizeof *mac);
  if (!mac) return throw_system_error(&call, "malloc", ENOMEM);
  EVP_MAC *hmac = EVP_MAC_fetch(NULL, OSSL_MAC_NAME_HMAC, NULL);
  *mac = (Mac){hmac ? EVP_MAC_CTX_new(hmac) : NULL, HASH_LENGTHS[hash]};
  EVP_MAC_free(hmac);

  OSSL_PARAM digest[] = {
      OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, (char *)HASH_NAMES[hash], 0),
      OSSL_PARAM_END,
  };
  if (mac->context && EVP_MAC_init(mac->context, key.data, key.length, digest)) {
    return return_handle(&call, &MAC, mac);
  }
  free_mac(mac);
  return throw_openssl_error(&call);
}

// computeMac(handle, buffer, offset, length, output, outputOffset)
static napi_value compute_mac(napi_env env, napi_callback_info info) {
  Call call;
  Bytes input, output;
  if (!begin_call(&call, env, info, 6)) return NULL;
  Mac *mac = read_handle(&call, 0, &MAC);
  if (!mac || !read_range(&call, 1, 0, &input) || !read_bytes_at(&call, 4, mac->length, &output)) {
    return NULL;
  }
  size_t written;
  bool is_done = EVP_MAC_init(mac->context, NULL, 0, NULL) &&
                 EVP_MAC_update(mac->context, input.data, input.length) &&
                 EVP_MAC_final(mac->context, output.data, &written, output.length);
  return is_done ? NULL : throw_openssl_error(&call);
}

// hash(algorithm, data, output, outputOffset): the length written.
static napi_value hash_once(napi_env env, napi_callback_info info) {
  Call call;
  size_t hash, written;
  Bytes input, output;
  if (!begin_call(&call, env, info, 4) || !read_hash(&call, &hash) ||
      !read_bytes(&call, 1, &input) || !read_bytes_at(&call, 2, HASH_LENGTHS[hash], &output)) {
    return NULL;
  }
  bool is_done =
      EVP_Q_digest(NULL, HASH_NAMES[hash], NULL, input.data, input.length, output.data, &written);
  return is_done ? return_integer(&call, (uint32_t)written) : throw_openssl_error(&call);
}

// hmac(algorithm, key, data, output, outputOffset): the length written.
static napi_value hmac_once(napi_env env, napi_callback_info info) {
  Call call;
  size_t hash, written;
  Bytes key, input, output;
  if (!begin_call(&call, env, info, 5) || !read_hash(&call, &hash) || !read_bytes(&call, 1, &key) ||
      !read_bytes(&call, 2, &input) || !read_bytes_at(&call, 3, HASH_LENGTHS[hash], &output)) {
    return NULL;
  }
  bool is_done =
      EVP_Q_mac(NULL, OSSL_MAC_NAME_HMAC, NULL, HASH_NAMES[hash], NULL, key.data, key.length,
                input.data, input.length, output.data, output.length, &written) != NULL;
  return is_done ? return_integer(&call, (uint32_t)written) : throw_openssl_error(&call);
}

const Export DIGEST_EXPORTS[] = {
    {"createMac", create_mac},
    {"computeMac", compute_mac},
    {"hash", hash_once},
    {"hmac", hmac_once},
    {0},
};
