// What the files of the addon share.
#pragma once

#include <node_api.h>
#include <openssl/types.h>

#include "handles.h"

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

// One for each environment, so workers share nothing.
typedef struct {
  HandleTable handles;
  // Made for the first socket, and shared by all, so that an idle one holds no buffer.
  struct SocketMemory *socket_memory;
  // Made on first use, by curves.c.
  EVP_PKEY *p256;
  OSSL_LIB_CTX *bare_library;
  OSSL_PROVIDER *null_provider;
} Addon;

void release_curves(Addon *addon);

typedef struct {
  const char *name;
  napi_callback function;
} Export;

// Each list ends with an empty entry.
extern const Export AEAD_EXPORTS[];
extern const Export MASK_EXPORTS[];
extern const Export DIGEST_EXPORTS[];
extern const Export CURVE_EXPORTS[];
extern const Export CRC32C_EXPORTS[];
extern const Export ADDRESS_EXPORTS[];
extern const Export SOCKET_EXPORTS[];
extern const Export SEND_EXPORTS[];
extern const Export UDP_EXPORTS[];
extern const Export RAW_EXPORTS[];
extern const Export NAME_EXPORTS[];
