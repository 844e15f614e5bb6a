/* What JavaScript cannot do by itself: change the rounding mode, and reach below the stack's limit. */
#include <fenv.h>
#include <node_api.h>
#include <stdint.h>

static int64_t integer_argument(napi_env env, napi_callback_info info) {
  size_t count = 1;
  napi_value argument;
  int64_t value = 0;
  napi_get_cb_info(env, info, &count, &argument, NULL, NULL);
  napi_get_value_int64(env, argument, &value);
  return value;
}

/* Rounds up for 1, down for -1, and to nearest for 0. */
static napi_value set_rounding(napi_env env, napi_callback_info info) {
  const int64_t direction = integer_argument(env, info);
  fesetround(direction > 0 ? FE_UPWARD : direction < 0 ? FE_DOWNWARD : FE_TONEAREST);
  return NULL;
}

/* Reads its way down from its own frame, as native code that overflows would, and harms nothing if it gets through. */
static napi_value reach_down(napi_env env, napi_callback_info info) {
  const uintptr_t bytes = (uintptr_t)integer_argument(env, info);
  const uintptr_t start = (uintptr_t)&bytes;
  for (uintptr_t offset = 0; offset < bytes; offset += 1024) (void)*(const volatile char*)(start - offset);
  return NULL;
}

NAPI_MODULE_INIT() {
  const napi_property_descriptor functions[] = {
      {.utf8name = "setRounding", .method = set_rounding},
      {.utf8name = "reachDown", .method = reach_down},
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
  return exports;
}
