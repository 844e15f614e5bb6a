/* How near the process is to its limits, from /proc. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include "linux_limits.h"

#ifdef __linux__
#include <fcntl.h>
#include <stdint.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

enum {
  DEFAULT_MAX_MAPPINGS = 65530,
  MAPPINGS_LEFT_FREE = 4096,
  /* So few that they may be taken on trust, out of those left free. */
  MAPPINGS_UNCOUNTED = 1024
};

/* Not on the stack, of which the caller may have little left. */
static char text[16 * 1024];

/* Reads the first `count` numbers of a file. */
static bool read_numbers(const char* path, size_t* numbers, size_t count) {
  const int file = open(path, O_RDONLY | O_CLOEXEC);
  if (file < 0) return false;
  const ssize_t length = read(file, text, sizeof text);
  close(file);
  ssize_t at = 0;
  for (size_t i = 0; i < count; i++, at++) {
    if (at >= length) return false;
    for (numbers[i] = 0; at < length && text[at] >= '0' && text[at] <= '9'; at++) {
      numbers[i] = numbers[i] * 10 + (size_t)(text[at] - '0');
    }
  }
  return true;
}

static size_t count_lines(const char* path) {
  const int file = open(path, O_RDONLY | O_CLOEXEC);
  if (file < 0) return 0;
  size_t lines = 0;
  for (ssize_t length; (length = read(file, text, sizeof text)) > 0;) {
    for (ssize_t at = 0; at < length; at++) lines += text[at] == '\n';
  }
  close(file);
  return lines;
}

bool stackful_os_size_limit(size_t* limit, size_t* left) {
  enum { STATM_SIZE = 0, STATM_DATA = 5, STATM_FIELDS };
  static const struct { int resource, field; } limits[] = {{RLIMIT_AS, STATM_SIZE}, {RLIMIT_DATA, STATM_DATA}};

  bool limited = false;
  for (size_t i = 0; i < sizeof limits / sizeof *limits; i++) {
    struct rlimit setting;
    size_t pages[STATM_FIELDS];
    if (getrlimit(limits[i].resource, &setting) != 0 || setting.rlim_cur == RLIM_INFINITY) continue;
    const size_t most = (size_t)setting.rlim_cur;
    if (most != setting.rlim_cur || !read_numbers("/proc/self/statm", pages, STATM_FIELDS)) continue;
    const uint64_t used = (uint64_t)pages[limits[i].field] * stackful_page_size();
    const size_t rest = used < most ? most - (size_t)used : 0;
    if (limited && rest >= *left) continue;
    *limit = most;
    *left = rest;
    limited = true;
  }
  return limited;
}

static size_t taken;
/* How many more may be taken before the process's mappings are counted again. */
static size_t credit = MAPPINGS_UNCOUNTED;
static time_t refused_at = -1;

/* Counting takes time in proportion to the count. Granting half of the room each time keeps the counts few, and still
   notices what the rest of the process maps meanwhile. */
static void renew_credit(void) {
  size_t most;
  if (!read_numbers("/proc/sys/vm/max_map_count", &most, 1)) most = DEFAULT_MAX_MAPPINGS;
  most -= most / 4 < MAPPINGS_LEFT_FREE ? most / 4 : MAPPINGS_LEFT_FREE;
  size_t used = count_lines("/proc/self/maps");
  if (used == 0) used = taken;
  const size_t room = used < most ? most - used : 0;
  credit = room > MAPPINGS_UNCOUNTED ? room / 2 : room;
}

bool stackful_take_mappings(size_t count) {
  if (credit < count) {
    /* A process that keeps asking at the limit is counted once a second. */
    if (time(NULL) == refused_at) return false;
    renew_credit();
    if (credit < count) {
      refused_at = time(NULL);
      return false;
    }
  }
  credit -= count;
  taken += count;
  return true;
}

void stackful_return_mappings(size_t count) {
  taken -= count;
  if (credit < MAPPINGS_UNCOUNTED) {
    credit += count;
  } else {
    refused_at = -1;
  }
}
#endif
