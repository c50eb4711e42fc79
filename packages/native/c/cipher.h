// What AEAD contexts and record number masks have in common: a keyed OpenSSL cipher.
#pragma once

#include <openssl/evp.h>

#include "call.h"

enum { AEAD_COUNT = 3 };

extern const char *const AEAD_NAMES[AEAD_COUNT];

// Serves a call of (algorithm, key). `ciphers` has OpenSSL's name for each of AEAD_NAMES.
napi_value create_cipher(napi_env env, napi_callback_info info,
                         const char *const ciphers[AEAD_COUNT], const HandleKind *kind);
// OpenSSL wipes the key schedule.
void free_cipher(void *context);
