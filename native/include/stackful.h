/* Native coroutines for addon authors: context switching and stacks. Plain C, usable from C++. */
#ifndef STACKFUL_H
#define STACKFUL_H

#include <stddef.h>

/* The build options STACKFUL_VALGRIND, STACKFUL_ASAN and STACKFUL_TSAN announce stacks and switches to those tools.
   The library and its callers must be compiled with the same ones. The last two follow -fsanitize by themselves. */
#ifdef __has_feature
#define STACKFUL_HAS_FEATURE(feature) __has_feature(feature)
#else
#define STACKFUL_HAS_FEATURE(feature) 0
#endif
#if !defined(STACKFUL_ASAN) && (defined(__SANITIZE_ADDRESS__) || STACKFUL_HAS_FEATURE(address_sanitizer))
#define STACKFUL_ASAN 1
#endif
#if !defined(STACKFUL_TSAN) && (defined(__SANITIZE_THREAD__) || STACKFUL_HAS_FEATURE(thread_sanitizer))
#define STACKFUL_TSAN 1
#endif
#if defined(STACKFUL_VALGRIND) || defined(STACKFUL_ASAN) || defined(STACKFUL_TSAN)
#define STACKFUL_ANNOUNCED 1
#endif

/* Each addon has its own copy of the library, which no other may bind to. */
#if defined(__GNUC__) && !defined(_WIN32)
#define STACKFUL_BEGIN_HIDDEN _Pragma("GCC visibility push(hidden)")
#define STACKFUL_END_HIDDEN _Pragma("GCC visibility pop")
#else
#define STACKFUL_BEGIN_HIDDEN
#define STACKFUL_END_HIDDEN
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Contexts */

/* A suspended context. It is used up by the jump that continues it. */
typedef struct stackful_frame* stackful_context;

/* What a context receives when it is continued: who came, and with what. */
typedef struct stackful_transfer {
  stackful_context from;
  void* data;
} stackful_transfer;

STACKFUL_BEGIN_HIDDEN

/* Prepares the `size` bytes below `top` to run `entry`, which must never return. */
stackful_context stackful_make(void* top, size_t size, void (*entry)(stackful_transfer));

/* Continues `to`; returns when some context continues this one, perhaps on another thread. */
stackful_transfer stackful_jump(stackful_context to, void* data);

/* As stackful_jump, and gives the caller its floating-point modes back when it is continued. */
stackful_transfer stackful_jump_fpu(stackful_context to, void* data);

/* As stackful_jump, but first runs `fn` on the stack of `to`, which receives what `fn` returns. */
stackful_transfer stackful_ontop(stackful_context to, void* data, stackful_transfer (*fn)(stackful_transfer));

/* Tells the tools that the contexts made on this memory are over. Only memory of your own needs it, before it is freed
   or put to another use. */
static inline void stackful_forget(void* top, size_t size);

STACKFUL_END_HIDDEN

/* Stacks */

typedef enum stackful_stack_kind {
  STACKFUL_STACK_STANDARD,  /* from malloc, with no guard */
  STACKFUL_STACK_PROTECTED, /* a guard region lies below it */
  STACKFUL_STACK_SEGMENTED  /* guarded, and meant to be large: committed on demand, given back by trimming */
} stackful_stack_kind;

/* The usable bytes are [top - size, top). `top` is page-aligned, and `size` is a whole number of pages. */
typedef struct stackful_stack {
  void* top;
  size_t size;
  stackful_stack_kind kind;
  void* owner; /* private */
} stackful_stack;

typedef struct stackful_pool stackful_pool;

STACKFUL_BEGIN_HIDDEN

size_t stackful_page_size(void);

/* Returns 0, or an errno value and leaves `stack` alone. `size` is rounded up to whole pages. Thread-safe. */
int stackful_stack_allocate(stackful_stack* stack, stackful_stack_kind kind, size_t size);

/* Gives the stack's memory back to the system and zeroes `stack`; a zeroed one is ignored. Thread-safe. */
void stackful_stack_release(stackful_stack* stack);

/* Gives back the whole pages below `keep_from`. They stay usable, and their contents are lost. */
void stackful_stack_trim(const stackful_stack* stack, const void* keep_from);

/* A pool keeps up to `capacity` idle stacks of one kind and size. Returns 0 or an errno value. */
int stackful_pool_create(stackful_pool** pool, stackful_stack_kind kind, size_t size, size_t capacity);

/* As stackful_stack_allocate and stackful_stack_release, through the pool. Thread-safe. */
int stackful_pool_allocate(stackful_pool* pool, stackful_stack* stack);
void stackful_pool_release(stackful_pool* pool, stackful_stack* stack);

/* Releases the idle stacks. Those in use stay valid, and go to stackful_stack_release. */
void stackful_pool_destroy(stackful_pool* pool);

STACKFUL_END_HIDDEN

/* Shared stacks: many contexts take turns on one stack, and each keeps a copy of only the bytes that it uses. So the
   address of a local variable is good only until another context of that stack runs. One thread at a time may use a
   shared stack and its contexts. */

typedef struct stackful_shared_stack stackful_shared_stack;
typedef struct stackful_shared_context stackful_shared_context;

/* Receives the first resume's value. What it returns is the last resume's result. */
typedef void* (*stackful_shared_body)(stackful_shared_context* self, void* first);

STACKFUL_BEGIN_HIDDEN

/* Allocates a protected stack to share. Returns 0 or an errno value. */
int stackful_shared_stack_create(stackful_shared_stack** stack, size_t size);

/* Returns 0, or EBUSY while it has contexts. */
int stackful_shared_stack_destroy(stackful_shared_stack* stack);

/* Makes a context, which does not run yet. Returns 0 or an errno value. */
int stackful_shared_create(stackful_shared_context** context, stackful_shared_stack* stack, stackful_shared_body body);

/* Runs the context until it yields or returns, and stores that value in `result`, unless it is NULL. Returns 0, or
   changes nothing and returns EINVAL if it is done, EBUSY if a context of its stack is running, or ENOMEM. */
int stackful_shared_resume(stackful_shared_context* context, void* data, void** result);

/* Suspends `self`, which must be running, and returns the value of the resume that continues it. */
void* stackful_shared_yield(stackful_shared_context* self, void* data);

/* Whether its body has returned. */
int stackful_shared_done(const stackful_shared_context* context);

/* Frees the context without running any more of it. Returns 0, or EBUSY if it is running. */
int stackful_shared_destroy(stackful_shared_context* context);

/* Private: under a build option, these stand in for the bare primitives. */
#ifdef STACKFUL_ANNOUNCED
stackful_context stackful_announced_make(void* top, size_t size, void (*entry)(stackful_transfer));
stackful_transfer stackful_announced_jump(stackful_context to, void* data);
stackful_transfer stackful_announced_jump_fpu(stackful_context to, void* data);
stackful_transfer stackful_announced_ontop(stackful_context to, void* data, stackful_transfer (*fn)(stackful_transfer));
void stackful_announced_forget(void* top, size_t size);
static inline void stackful_forget(void* top, size_t size) { stackful_announced_forget(top, size); }
#ifndef STACKFUL_BARE
#define stackful_make stackful_announced_make
#define stackful_jump stackful_announced_jump
#define stackful_jump_fpu stackful_announced_jump_fpu
#define stackful_ontop stackful_announced_ontop
#endif
#else
static inline void stackful_forget(void* top, size_t size) { (void)top, (void)size; }
#endif

STACKFUL_END_HIDDEN

#ifdef __cplusplus
}
#endif

#endif
