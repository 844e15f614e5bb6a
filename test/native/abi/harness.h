/* What the files of the ABI test share. */
#ifndef STACKFUL_TEST_HARNESS_H
#define STACKFUL_TEST_HARNESS_H

#include "stackful.h"

#ifdef __cplusplus
extern "C" {
#endif

enum { STACK_SIZE = 256 * 1024 };

void fail(const char* file, int line, const char* condition);
#define CHECK(condition) ((condition) ? (void)0 : fail(__FILE__, __LINE__, #condition))

/* A fresh context on the one test stack, whose previous user is abandoned. */
stackful_context start(void (*entry)(stackful_transfer));

void throws_and_catches_inside_a_context(void);
void ontop_throws_into_the_target(void);
void backtrace_ends_at_the_root(void);
void throw_past_the_root(void);

#ifdef __cplusplus
}
#endif

#endif
