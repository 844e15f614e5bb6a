// What Debian's libstdc++ and libgcc take from glibc and musl does not have. It serves only the Node of musl.mjs.
// The functions are declared here because glibc's headers would rename them.
#include <stddef.h>

int pthread_key_create(unsigned* key, void (*destroy)(void*));
int pthread_setspecific(unsigned key, const void* value);
void* pthread_getspecific(unsigned key);
void* malloc(size_t size);
void free(void* block);
long getrandom(void* buffer, size_t size, unsigned flags);

char __libc_single_threaded = 0;

#define FORWARD(from, to)                \
  long to(long, long, long, long, long); \
  long from(long a, long b, long c, long d, long e) { return to(a, b, c, d, e); }

FORWARD(fopen64, fopen)
FORWARD(fseeko64, fseeko)
FORWARD(fstat64, fstat)
FORWARD(ftello64, ftello)
FORWARD(lseek64, lseek)
FORWARD(__strftime_l, strftime_l)
FORWARD(__getauxval, getauxval)
FORWARD(__isoc23_strtoul, strtoul)

// Nothing here uses 128-bit floating point.
void strfromf128(void) { __builtin_trap(); }
void strtof128(void) { __builtin_trap(); }

// libgcc has these two only under old symbol versions, which musl does not bind to.
unsigned __cpu_model[4];
int __cpu_indicator_init(void) { return 0; }

unsigned arc4random(void) {
  unsigned value = 0;
  getrandom(&value, sizeof value, 0);
  return value;
}

// Only unwinding asks, and neither Node nor the addon throws a C++ exception.
int _dl_find_object(void* address, void* result) { return -1; }

// The destructors of one thread's thread_local objects, newest first.
struct destructor {
  void (*run)(void*);
  void* object;
  struct destructor* next;
};

static unsigned destructors;

static void run_destructors(void* list) {
  for (struct destructor *entry = list, *next; entry; entry = next) {
    next = entry->next;
    entry->run(entry->object);
    free(entry);
  }
}

__attribute__((constructor)) static void make_key(void) { pthread_key_create(&destructors, run_destructors); }

int __cxa_thread_atexit_impl(void (*run)(void*), void* object, void* library) {
  struct destructor* entry = malloc(sizeof *entry);
  if (!entry) return -1;
  *entry = (struct destructor){run, object, pthread_getspecific(destructors)};
  return pthread_setspecific(destructors, entry);
}
