// CRC32c (RFC 9260 Appendix A), with the processor's instruction where it has one.
#include <string.h>

#include "call.h"

#if defined(__x86_64__)
#include <nmmintrin.h>
#define INSTRUCTION_TARGET "sse4.2"
#define STEP_WORD _mm_crc32_u64
#define STEP_BYTE _mm_crc32_u8
#define HAS_INSTRUCTION() (__builtin_cpu_init(), __builtin_cpu_supports("sse4.2"))
#elif defined(__aarch64__) && !defined(__AARCH64EB__)
#include <sys/auxv.h>
#if defined(__clang__)
#define INSTRUCTION_TARGET "crc"
#define STEP_WORD __builtin_arm_crc32cd
#define STEP_BYTE __builtin_arm_crc32cb
#else
#define INSTRUCTION_TARGET "+crc"
#define STEP_WORD __builtin_aarch64_crc32cx
#define STEP_BYTE __builtin_aarch64_crc32cb
#endif
#define HAS_INSTRUCTION() (getauxval(AT_HWCAP) & HWCAP_CRC32)
#endif

#define REFLECTED_POLYNOMIAL 0x82f63b78u

typedef uint32_t Update(uint32_t crc, const uint8_t *data, size_t length);

// Table n holds the effect of a byte that n more bytes follow.
static uint32_t tables[8][256];

static uint32_t update_by_table(uint32_t crc, const uint8_t *data, size_t length) {
  for (; length >= 8; data += 8, length -= 8) {
    uint32_t next = 0;
    for (int index = 0; index < 8; index++, crc >>= 8) {
      next ^= tables[7 - index][(crc ^ data[index]) & 0xff];
    }
    crc = next;
  }
  for (; length > 0; length--) crc = crc >> 8 ^ tables[0][(crc ^ *data++) & 0xff];
  return crc;
}

#ifdef INSTRUCTION_TARGET
__attribute__((target(INSTRUCTION_TARGET))) static uint32_t update_by_instruction(
    uint32_t crc, const uint8_t *data, size_t length) {
  for (uint64_t word; length >= sizeof word; data += sizeof word, length -= sizeof word) {
    memcpy(&word, data, sizeof word);
    crc = (uint32_t)STEP_WORD(crc, word);
  }
  for (; length > 0; length--) crc = STEP_BYTE(crc, *data++);
  return crc;
}
#endif

static Update *fastest_update = update_by_table;

// Runs as the library loads, before any thread can call into it.
__attribute__((constructor)) static void prepare(void) {
  for (uint32_t byte = 0; byte < 256; byte++) {
    uint32_t crc = byte;
    for (int bit = 0; bit < 64; bit++) {
      crc = crc >> 1 ^ (crc & 1 ? REFLECTED_POLYNOMIAL : 0);
      if (bit % 8 == 7) tables[bit / 8][byte] = crc;
    }
  }
#ifdef INSTRUCTION_TARGET
  if (HAS_INSTRUCTION()) fastest_update = update_by_instruction;
#endif
}

// (bytes, offset, length, previous)
static napi_value compute(napi_env env, napi_callback_info info, Update *update) {
  Call call;
  Bytes bytes;
  uint32_t previous;
  if (!begin_call(&call, env, info, 4) || !read_range(&call, 0, 0, &bytes) ||
      !read_integer(&call, 3, UINT32_MAX, &previous)) {
    return NULL;
  }
  return return_integer(&call, ~update(~previous, bytes.data, bytes.length));
}

static napi_value crc32c(napi_env env, napi_callback_info info) {
  return compute(env, info, fastest_update);
}

// Exported so that the tests reach it on any processor.
static napi_value crc32c_by_table(napi_env env, napi_callback_info info) {
  return compute(env, info, update_by_table);
}

const Export CRC32C_EXPORTS[] = {{"crc32c", crc32c}, {"crc32cByTable", crc32c_by_table}, {0}};
