// Debian's headers of libstdc++ were configured for glibc. Included first, this makes them serve musl.
// Locales and streams would still differ from Alpine's, so the addon must not use them.
#define __GLIBC_PREREQ(major, minor) 0
#define __locale_t locale_t
#define _GLIBCXX_GTHREAD_USE_WEAK 0

#include <bits/c++config.h>

#undef _GLIBCXX_USE_PTHREAD_COND_CLOCKWAIT
#undef _GLIBCXX_USE_PTHREAD_MUTEX_CLOCKLOCK
#undef _GLIBCXX_USE_PTHREAD_RWLOCK_CLOCKLOCK
