// X25519 and P-256 on raw keys. node:crypto spends more on wrapping a key than on using it.
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/provider.h>
#include <openssl/x509.h>
#include <string.h>

#include "call.h"

enum { X25519_LENGTH = 32, P256_POINT_LENGTH = 65, SECRET_LENGTH = 32 };
enum { GROUP_X25519, GROUP_P256 };

static const char *const GROUP_NAMES[] = {"X25519", "P-256"};
static const size_t PUBLIC_LENGTHS[] = {X25519_LENGTH, P256_POINT_LENGTH};
static const char *const SIGNATURE_HASHES[] = {"sha256", "sha384", "sha512"};

// OpenSSL wipes the private half.
static void free_key(void *key) {
  EVP_PKEY_free(key);
}

static const HandleKind KEY_SHARE = {free_key};

// A key that holds only the curve, which is quicker to copy than to build. NULL if OpenSSL fails.
static EVP_PKEY *p256_parameters(Addon *addon) {
  if (addon->p256) return addon->p256;
  EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_name(NULL, "EC", NULL);
  if (context && EVP_PKEY_paramgen_init(context) > 0 &&
      EVP_PKEY_CTX_set_group_name(context, "P-256") > 0) {
    EVP_PKEY_paramgen(context, &addon->p256);
  }
  EVP_PKEY_CTX_free(context);
  return addon->p256;
}

// NULL unless the point is uncompressed (RFC 8446 §4.2.8.2) and on the curve, which OpenSSL checks
// as it decodes. The cofactor is 1, so that is all there is to check.
static EVP_PKEY *import_p256(Addon *addon, Bytes point) {
  if (point.length != P256_POINT_LENGTH || point.data[0] != POINT_CONVERSION_UNCOMPRESSED) {
    return NULL;
  }
  EVP_PKEY *parameters = p256_parameters(addon);
  EVP_PKEY *key = parameters ? EVP_PKEY_dup(parameters) : NULL;
  if (key && EVP_PKEY_set1_encoded_public_key(key, point.data, point.length) > 0) return key;
  EVP_PKEY_free(key);
  return NULL;
}

static EVP_PKEY *generate(Addon *addon, size_t group) {
  EVP_PKEY_CTX *context = group == GROUP_X25519
                              ? EVP_PKEY_CTX_new_from_name(NULL, "X25519", NULL)
                              : EVP_PKEY_CTX_new_from_pkey(NULL, p256_parameters(addon), NULL);
  EVP_PKEY *key = NULL;
  if (context && EVP_PKEY_keygen_init(context) > 0) EVP_PKEY_keygen(context, &key);
  EVP_PKEY_CTX_free(context);
  return key;
}

// A refusal is an answer, and must not stay in the error queue that node:crypto shares.
static napi_value return_verdict(Call *call, bool is_accepted) {
  if (!is_accepted) ERR_clear_error();
  return return_boolean(call, is_accepted);
}

// createKeyShare(group, publicKey): fills in the public key.
static napi_value create_key_share(napi_env env, napi_callback_info info) {
  Call call;
  size_t group, written;
  Bytes output;
  if (!begin_call(&call, env, info, 2) ||
      !read_choice(&call, 0, GROUP_NAMES, COUNT_OF(GROUP_NAMES), &group) ||
      !read_exact_bytes(&call, 1, PUBLIC_LENGTHS[group], &output)) {
    return NULL;
  }
  EVP_PKEY *key = generate(call.addon, group);
  const char *name = group == GROUP_X25519 ? "pub" : "encoded-pub-key";
  if (key && EVP_PKEY_get_octet_string_param(key, name, output.data, output.length, &written)) {
    return return_handle(&call, &KEY_SHARE, key);
  }
  EVP_PKEY_free(key);
  return throw_openssl_error(&call);
}

// deriveSecret(handle, peerKey, output, outputOffset): false for a key that is malformed, off the
// curve, or gives an all-zero secret (RFC 8446 §7.4.2).
static napi_value derive_secret(napi_env env, napi_callback_info info) {
  Call call;
  Bytes answer, secret;
  if (!begin_call(&call, env, info, 4)) return NULL;
  EVP_PKEY *own = read_handle(&call, 0, &KEY_SHARE);
  if (!own || !read_bytes(&call, 1, &answer) || !read_bytes_at(&call, 2, SECRET_LENGTH, &secret)) {
    return NULL;
  }
  EVP_PKEY *peer = EVP_PKEY_is_a(own, "EC") ? import_p256(call.addon, answer)
                                            : EVP_PKEY_new_raw_public_key_ex(
                                                  NULL, "X25519", NULL, answer.data, answer.length);
  EVP_PKEY_CTX *context = peer ? EVP_PKEY_CTX_new_from_pkey(NULL, own, NULL) : NULL;
  bool is_derived = context && EVP_PKEY_derive_init(context) > 0 &&
                    EVP_PKEY_derive_set_peer_ex(context, peer, 0) > 0 &&
                    EVP_PKEY_derive(context, secret.data, &secret.length) > 0;
  EVP_PKEY_CTX_free(context);
  EVP_PKEY_free(peer);
  return return_verdict(&call, is_derived);
}

// OpenSSL 3 searches all its decoders for a certificate's key, at ten times the cost of parsing.
// In a library context with no algorithms there are none to search, and the key stays as bytes.
static X509 *parse_certificate(Addon *addon, Bytes der) {
  if (!addon->bare_library) addon->bare_library = OSSL_LIB_CTX_new();
  if (!addon->bare_library) return NULL;
  if (!addon->null_provider) addon->null_provider = OSSL_PROVIDER_load(addon->bare_library, "null");
  const uint8_t *cursor = der.data;
  return (X509 *)ASN1_item_d2i_ex(NULL, &cursor, (long)der.length, ASN1_ITEM_rptr(X509),
                                  addon->bare_library, NULL);
}

static bool encodes_as(const X509 *certificate, Bytes der) {
  uint8_t *encoding = NULL;
  bool is_same = i2d_X509(certificate, &encoding) == (int)der.length && encoding &&
                 memcmp(encoding, der.data, der.length) == 0;
  OPENSSL_free(encoding);
  return is_same;
}

static bool find_p256_point(const X509 *certificate, Bytes *point) {
  ASN1_OBJECT *type;
  X509_ALGOR *algorithm;
  const uint8_t *data;
  const void *curve;
  int length, curve_form;
  if (!X509_PUBKEY_get0_param(&type, &data, &length, &algorithm,
                              X509_get_X509_PUBKEY(certificate))) {
    return false;
  }
  X509_ALGOR_get0(NULL, &curve_form, &curve, algorithm);
  *point = (Bytes){(uint8_t *)data, (size_t)length};
  return OBJ_obj2nid(type) == NID_X9_62_id_ecPublicKey && curve_form == V_ASN1_OBJECT &&
         OBJ_obj2nid(curve) == NID_X9_62_prime256v1;
}

// readP256Key(certificate, point): false unless it is DER, with a valid uncompressed P-256 key.
static napi_value read_p256_key(napi_env env, napi_callback_info info) {
  Call call;
  Bytes der, output, point;
  if (!begin_call(&call, env, info, 2) || !read_bytes(&call, 0, &der) ||
      !read_exact_bytes(&call, 1, P256_POINT_LENGTH, &output)) {
    return NULL;
  }
  X509 *certificate = parse_certificate(call.addon, der);
  bool is_found =
      certificate && encodes_as(certificate, der) && find_p256_point(certificate, &point);
  EVP_PKEY *key = is_found ? import_p256(call.addon, point) : NULL;
  bool is_valid = key != NULL;
  if (is_valid) memcpy(output.data, point.data, output.length);
  EVP_PKEY_free(key);
  X509_free(certificate);
  ERR_clear_error();
  return return_boolean(&call, is_valid);
}

// verifyP256(point, hash, message, signature): ECDSA, with a DER signature.
static napi_value verify_p256(napi_env env, napi_callback_info info) {
  Call call;
  size_t hash;
  Bytes point, message, signature;
  if (!begin_call(&call, env, info, 4) || !read_bytes(&call, 0, &point) ||
      !read_choice(&call, 1, SIGNATURE_HASHES, COUNT_OF(SIGNATURE_HASHES), &hash) ||
      !read_bytes(&call, 2, &message) || !read_bytes(&call, 3, &signature)) {
    return NULL;
  }
  EVP_PKEY *key = import_p256(call.addon, point);
  EVP_MD_CTX *context = key ? EVP_MD_CTX_new() : NULL;
  bool is_authentic =
      context &&
      EVP_DigestVerifyInit_ex(context, NULL, SIGNATURE_HASHES[hash], NULL, NULL, key, NULL) == 1 &&
      EVP_DigestVerify(context, signature.data, signature.length, message.data, message.length) ==
          1;
  EVP_MD_CTX_free(context);
  EVP_PKEY_free(key);
  return return_verdict(&call, is_authentic);
}

void release_curves(Addon *addon) {
  EVP_PKEY_free(addon->p256);
  if (addon->null_provider) OSSL_PROVIDER_unload(addon->null_provider);
  OSSL_LIB_CTX_free(addon->bare_library);
}

const Export CURVE_EXPORTS[] = {
    {"createKeyShare", create_key_share},
    {"deriveSecret", derive_secret},
    {"readP256Key", read_p256_key},
    {"verifyP256", verify_p256},
    {0},
};
