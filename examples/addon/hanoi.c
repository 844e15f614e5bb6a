/*
 * The Towers of Hanoi, solved by plain recursion on a stack of its own, one move for each call from JavaScript.
 * N-API is called only from the stack that Node called in on: V8 knows nothing of a C context's.
 */
#include <node_api.h>
#include <stackful.h>
#include <stdbool.h>
#include <stdlib.h>

enum { STACK_SIZE = 64 * 1024, MOST_DISCS = 64 };

typedef struct solver {
  stackful_stack stack;
  stackful_context other; /* whichever of the solver and its caller is suspended */
  int discs;
} solver;

static void move_tower(solver* self, int discs, char from, char to, char spare) {
  if (discs == 0) return;
  move_tower(self, discs - 1, from, spare, to);
  char move[] = {from, to, '\0'};
  self->other = stackful_jump(self->other, move).from;
  move_tower(self, discs - 1, spare, to, from);
}

static void solve(stackful_transfer first) {
  solver* self = first.data;
  self->other = first.from;
  move_tower(self, self->discs, 'A', 'C', 'B');
  stackful_jump(self->other, NULL);
}

/* next(): the next move, or undefined after the last. */
static napi_value next(napi_env env, napi_callback_info info) {
  void* data;
  if (napi_get_cb_info(env, info, NULL, NULL, NULL, &data) != napi_ok) return NULL;
  solver* self = data;
  if (!self->stack.top) return NULL;

  const stackful_transfer back = stackful_jump(self->other, self);
  self->other = back.from;
  napi_value move = NULL;
  if (back.data) {
    napi_create_string_utf8(env, back.data, NAPI_AUTO_LENGTH, &move);
  } else {
    stackful_stack_release(&self->stack);
  }
  return move;
}

/* The solver's frames own nothing, so an unfinished one needs no unwinding. */
static void destroy(napi_env env, void* data, void* hint) {
  (void)env, (void)hint;
  solver* self = data;
  stackful_stack_release(&self->stack);
  free(self);
}

/* start(discs): a `next` function. */
static napi_value start(napi_env env, napi_callback_info info) {
  size_t count = 1;
  napi_value argument;
  double discs;
  if (napi_get_cb_info(env, info, &count, &argument, NULL, NULL) != napi_ok) return NULL;
  const bool is_number = napi_get_value_double(env, argument, &discs) == napi_ok;
  if (!is_number || !(discs >= 0 && discs <= MOST_DISCS) || discs != (int)discs) {
    napi_throw_range_error(env, NULL, "discs must be an integer from 0 to 64");
    return NULL;
  }

  solver* self = calloc(1, sizeof *self);
  if (!self || stackful_stack_allocate(&self->stack, STACKFUL_STACK_PROTECTED, STACK_SIZE) != 0) {
    free(self);
    napi_throw_error(env, "ENOMEM", "There is no memory for a solver");
    return NULL;
  }
  self->discs = (int)discs;
  self->other = stackful_make(self->stack.top, self->stack.size, solve);

  napi_value function;
  if (napi_create_function(env, "next", NAPI_AUTO_LENGTH, next, self, &function) != napi_ok ||
      napi_add_finalizer(env, function, self, destroy, NULL, NULL) != napi_ok) {
    destroy(env, self, NULL);
    return NULL;
  }
  return function;
}

NAPI_MODULE_INIT() {
  napi_value function;
  if (napi_create_function(env, "start", NAPI_AUTO_LENGTH, start, NULL, &function) != napi_ok) return NULL;
  return napi_set_named_property(env, exports, "start", function) == napi_ok ? exports : NULL;
}
