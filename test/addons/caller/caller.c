/* Another addon, which calls back into JavaScript in the ways that addons do. */
#include <node_api.h>
#include <stdlib.h>

static napi_value callback_of(napi_env env, napi_callback_info info) {
  size_t count = 1;
  napi_value callback;
  napi_get_cb_info(env, info, &count, &callback, NULL, NULL);
  return callback;
}

/* Calls back with a new object that only this frame's handle holds afterwards, and returns the object. */
static napi_value call(napi_env env, napi_callback_info info) {
  napi_value object;
  napi_create_object(env, &object);
  return napi_call_function(env, object, callback_of(env, info), 1, &object, NULL) == napi_ok ? object : NULL;
}

static napi_value make_callback(napi_env env, napi_callback_info info) {
  napi_value object;
  napi_create_object(env, &object);
  return napi_make_callback(env, NULL, object, callback_of(env, info), 1, &object, NULL) == napi_ok ? object : NULL;
}

static napi_value call_in_scope(napi_env env, napi_callback_info info) {
  napi_handle_scope scope;
  napi_open_handle_scope(env, &scope);
  call(env, info);
  napi_close_handle_scope(env, scope);
  return NULL;
}

/* As node-addon-api does by default, once the thread is ending. */
static napi_value call_or_abort(napi_env env, napi_callback_info info) {
  if (!call(env, info)) abort();
  return NULL;
}

NAPI_MODULE_INIT() {
  const napi_property_descriptor functions[] = {
      {.utf8name = "call", .method = call},
      {.utf8name = "makeCallback", .method = make_callback},
      {.utf8name = "callOrAbort", .method = call_or_abort},
      {.utf8name = "callInScope", .method = call_in_scope},
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
  return exports;
}
