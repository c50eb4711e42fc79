// The masks of RFC 9147 §4.2.3, which an AEAD's bare cipher makes from a sample of ciphertext.
#include "cipher.h"

enum { SAMPLE_LENGTH = 16 };

static const HandleKind MASK = {free_cipher};
static const char *const CIPHERS[AEAD_COUNT] = {"aes-128-ecb", "aes-256-ecb", "chacha20"};

static napi_value create_mask(napi_env env, napi_callback_info info) {
  return create_cipher(env, info, CIPHERS, &MASK);
}

// computeMask(handle, buffer, offset): the first two bytes, big-endian.
static napi_value compute_mask(napi_env env, napi_callback_info info) {
  static const uint8_t ZEROS[SAMPLE_LENGTH];
  Call call;
  Bytes sample;
  if (!begin_call(&call, env, info, 3)) return NULL;
  EVP_CIPHER_CTX *context = read_handle(&call, 0, &MASK);
  if (!context || !read_bytes_at(&call, 1, SAMPLE_LENGTH, &sample)) return NULL;

  // AES encrypts the sample. ChaCha20 takes it as counter and nonce, which is OpenSSL's IV.
  bool is_aes = EVP_CIPHER_CTX_get_mode(context) == EVP_CIPH_ECB_MODE;
  uint8_t mask[SAMPLE_LENGTH + EVP_MAX_BLOCK_LENGTH];
  int written;
  if ((!is_aes && !EVP_EncryptInit_ex2(context, NULL, NULL, sample.data, NULL)) ||
      !EVP_EncryptUpdate(context, mask, &written, is_aes ? sample.data : ZEROS, SAMPLE_LENGTH)) {
    return throw_openssl_error(&call);
  }
  return return_integer(&call, (uint32_t)mask[0] << 8 | mask[1]);
}

const Export MASK_EXPORTS[] = {{"createMask", create_mask}, {"computeMask", compute_mask}, {0}};
