// AEAD in place, on a context that keeps its key schedule from one record to the next.
#include <openssl/core_names.h>
#include <openssl/err.h>
#include <string.h>

#include "cipher.h"

enum { NONCE_LENGTH = 12, TAG_LENGTH = 16 };

static const HandleKind AEAD = {free_cipher};

typedef struct {
  EVP_CIPHER_CTX *context;
  Bytes nonce;
  Bytes additional_data;
  // The tag stands right after it.
  Bytes text;
} Operation;

// (handle, nonce, additionalData, buffer, offset, length)
static bool read_operation(Call *call, Operation *operation) {
  operation->context = read_handle(call, 0, &AEAD);
  return operation->context && read_exact_bytes(call, 1, NONCE_LENGTH, &operation->nonce) &&
         read_bytes(call, 2, &operation->additional_data) &&
         read_range(call, 3, TAG_LENGTH, &operation->text);
}

static bool transform(const Operation *operation, bool encrypt) {
  EVP_CIPHER_CTX *context = operation->context;
  Bytes additional_data = operation->additional_data, text = operation->text;
  int written;
  return EVP_CipherInit_ex2(context, NULL, NULL, operation->nonce.data, encrypt, NULL) &&
         EVP_CipherUpdate(context, NULL, &written, additional_data.data,
                          (int)additional_data.length) &&
         EVP_CipherUpdate(context, text.data, &written, text.data, (int)text.length);
}

static bool finish(const Operation *operation) {
  uint8_t unused[EVP_MAX_BLOCK_LENGTH];
  int written;
  return EVP_CipherFinal_ex(operation->context, unused, &written) > 0;
}

static OSSL_PARAM tag_after(Bytes text) {
  uint8_t *tag = text.data + text.length;
  return (OSSL_PARAM)OSSL_PARAM_octet_string(OSSL_CIPHER_PARAM_AEAD_TAG, tag, TAG_LENGTH);
}

static napi_value create_aead(napi_env env, napi_callback_info info) {
  return create_cipher(env, info, AEAD_NAMES, &AEAD);
}

static napi_value aead_seal(napi_env env, napi_callback_info info) {
  Call call;
  Operation operation;
  if (!begin_call(&call, env, info, 6) || !read_operation(&call, &operation)) return NULL;
  OSSL_PARAM tag[] = {tag_after(operation.text), OSSL_PARAM_END};
  bool is_sealed = transform(&operation, true) && finish(&operation) &&
                   EVP_CIPHER_CTX_get_params(operation.context, tag);
  return is_sealed ? NULL : throw_openssl_error(&call);
}

static napi_value aead_open(napi_env env, napi_callback_info info) {
  Call call;
  Operation operation;
  if (!begin_call(&call, env, info, 6) || !read_operation(&call, &operation)) return NULL;
  OSSL_PARAM tag[] = {tag_after(operation.text), OSSL_PARAM_END};
  bool is_authentic = transform(&operation, false) &&
                      EVP_CIPHER_CTX_set_params(operation.context, tag) && finish(&operation);
  if (!is_authentic) {
    // Nobody may act on a forgery's plaintext.
    memset(operation.text.data, 0, operation.text.length);
    ERR_clear_error();
  }
  return return_boolean(&call, is_authentic);
}

const Export AEAD_EXPORTS[] = {
    {"createAead", create_aead}, {"seal", aead_seal}, {"open", aead_open}, {0}};
