#include "room.h"

#include <stdint.h>

#define MIB ((size_t)1 << 20)

/* Enough for V8 to grow its heap, start threads and call malloc. */
#define FULL_RESERVE (256 * MIB)
#define LEAST_RESERVE (16 * MIB)
/* What stacks may take between two checks, out of the reserve. */
#define UNCHECKED (4 * MIB)
/* A small address space is fragmented, and the reserve need not be in one piece. */
#define PIECE (sizeof(void*) < 8 ? 32 * MIB : FULL_RESERVE)

static size_t held;
static size_t credit;

/* The reserve grows with the stacks, so that a process which is short of room anyway still gets its first few. */
static size_t reserve_for(size_t total) {
  if (total >= FULL_RESERVE / 8) return FULL_RESERVE;
  return total * 8 > LEAST_RESERVE ? total * 8 : LEAST_RESERVE;
}

/* Whether `size` bytes in one piece, and then `rest` in several, are to be had. */
static bool probe(size_t size, size_t rest) {
  void* range = stackful_os_reserve(size);
  if (!range) return false;
  const size_t piece = rest < PIECE ? rest : PIECE;
  const bool found = rest == 0 || probe(piece, rest - piece);
  stackful_os_unreserve(range, size);
  return found;
}

static bool has_room(size_t size, bool reusing) {
  size_t limit = SIZE_MAX, left = SIZE_MAX;
  stackful_os_size_limit(&limit, &left);
  size_t reserve = reserve_for(size > SIZE_MAX - held ? SIZE_MAX : held + size);
  if (reserve > limit / 4) reserve = limit / 4;
  if (reusing) reserve /= 2;
  if (left < size || left - size < reserve) return false;
  /* The address space itself may end first. Near a limit, though, a probe would starve other threads for a moment. */
  return left - size < 2 * FULL_RESERVE || probe(size, reserve);
}

bool stackful_take_room(size_t size, bool reusing) {
  if (size <= credit) {
    credit -= size;
  } else if (has_room(size, reusing)) {
    credit = UNCHECKED;
  } else {
    credit = 0;
    return false;
  }
  held += size;
  return true;
}

void stackful_return_room(size_t size) { held -= size; }

size_t stackful_room_to_spare(void) {
  size_t limit = (size_t)1 << (sizeof(void*) < 8 ? 31 : 42), left;
  stackful_os_size_limit(&limit, &left);
  return limit / 64;
}
