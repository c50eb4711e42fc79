#include "cipher.h"

const char *const AEAD_NAMES[AEAD_COUNT] = {"aes-128-gcm", "aes-256-gcm", "chacha20-poly1305"};
static const size_t KEY_LENGTHS[AEAD_COUNT] = {16, 32, 32};

napi_value create_cipher(napi_env env, napi_callback_info info,
                         const char *const ciphers[AEAD_COUNT], const HandleKind *kind) {
  Call call;
  size_t choice;
  Bytes key;
  if (!begin_call(&call, env, info, 2) || !read_choice(&call, 0, AEAD_NAMES, AEAD_COUNT, &choice) ||
      !read_exact_bytes(&call, 1, KEY_LENGTHS[choice], &key)) {
    return NULL;
  }
  EVP_CIPHER *cipher = EVP_CIPHER_fetch(NULL, ciphers[choice], NULL);
  EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
  bool is_keyed = cipher && context && EVP_EncryptInit_ex2(context, cipher, key.data, NULL, NULL);
  EVP_CIPHER_free(cipher);
  if (is_keyed) return return_handle(&call, kind, context);
  EVP_CIPHER_CTX_free(context);
  return throw_openssl_error(&call);
}

void free_cipher(void *context) {
  EVP_CIPHER_CTX_free(context);
}
