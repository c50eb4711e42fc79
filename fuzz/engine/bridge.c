// Lets JavaScript pull inputs from libFuzzer. libFuzzer wants to own the loop, so it runs as a
// coroutine: each `next` resumes it until it has another input. A target may therefore be async.
#include <node_api.h>
#include <stdint.h>
#include <stdlib.h>
#include <ucontext.h>

#define MAX_ARGUMENTS 32
#define MAX_ARGUMENT_LENGTH 4096

int LLVMFuzzerRunDriver(int *argc, char ***argv, int (*test)(const uint8_t *, size_t));
void __sanitizer_cov_8bit_counters_init(uint8_t *start, uint8_t *end);
void suggest_mutation(const uint8_t *data, size_t size);

static ucontext_t script, fuzzer;
static char stack[8 << 20];
static char texts[MAX_ARGUMENTS][MAX_ARGUMENT_LENGTH];
static char *arguments[MAX_ARGUMENTS + 1];
static uint32_t argument_count;
static const uint8_t *input;
static size_t input_size;

static int hand_over(const uint8_t *data, size_t size) {
  input = data;
  input_size = size;
  swapcontext(&fuzzer, &script);
  return 0;
}

static void run_fuzzer(void) {
  int argc = argument_count;
  char **argv = arguments;
  exit(LLVMFuzzerRunDriver(&argc, &argv, hand_over));
}

// start(arguments: string[], counters: Uint8Array). The counters must outlive the fuzzer.
static napi_value start(napi_env env, napi_callback_info info) {
  napi_value parameters[2];
  size_t parameter_count = 2;
  void *counters;
  size_t counter_count;
  napi_get_cb_info(env, info, &parameter_count, parameters, NULL, NULL);
  if (napi_get_array_length(env, parameters[0], &argument_count) != napi_ok ||
      argument_count > MAX_ARGUMENTS ||
      napi_get_buffer_info(env, parameters[1], &counters, &counter_count) != napi_ok) {
    napi_throw_type_error(env, NULL, "start takes libFuzzer's arguments and the counters");
    return NULL;
  }
  for (uint32_t index = 0; index < argument_count; index++) {
    napi_value text;
    napi_get_element(env, parameters[0], index, &text);
    napi_get_value_string_utf8(env, text, texts[index], MAX_ARGUMENT_LENGTH, NULL);
    arguments[index] = texts[index];
  }
  __sanitizer_cov_8bit_counters_init(counters, (uint8_t *)counters + counter_count);
  getcontext(&fuzzer);
  fuzzer.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
  makecontext(&fuzzer, run_fuzzer, 0);
  return NULL;
}

// next(suggestion?: Buffer): Buffer. libFuzzer first reads what the last input left in the
// counters. If it then asks for a mutation, it is given the suggestion.
static napi_value next(napi_env env, napi_callback_info info) {
  napi_value parameter, copy = NULL;
  size_t parameter_count = 1, suggestion_size = 0;
  void *suggestion = NULL;
  bool is_buffer = false;
  napi_get_cb_info(env, info, &parameter_count, &parameter, NULL, NULL);
  napi_is_buffer(env, parameter, &is_buffer);
  if (is_buffer) napi_get_buffer_info(env, parameter, &suggestion, &suggestion_size);
  suggest_mutation(suggestion, suggestion_size);
  swapcontext(&script, &fuzzer);
  napi_create_buffer_copy(env, input_size, input, NULL, &copy);
  return copy;
}

// stop(): never. libFuzzer would take an ordinary exit for a crash.
static napi_value stop(napi_env env, napi_callback_info info) { _Exit(EXIT_SUCCESS); }

NAPI_MODULE_INIT() {
  const napi_property_descriptor functions[] = {
      {.utf8name = "start", .method = start},
      {.utf8name = "next", .method = next},
      {.utf8name = "stop", .method = stop},
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
  return exports;
}
