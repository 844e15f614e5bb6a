/*
 * A slab is a row of equal slots:   | guard | stack | unused | guard | stack | unused | ...
 *
 * A free slot stays mapped until its whole slab is free, so no order of release leaves more holes than there are
 * slabs. All bookkeeping lies outside the slab, which has no resident page but those that its stacks touch.
 */
#include "slab.h"

#include <limits.h>
#include <stdint.h>
#include <stdlib.h>

#include "room.h"

enum {
  /* One live stack keeps its slab's page tables, so slabs stay this small. A million stacks take 4,000 of them. */
  MOST_SLOTS = 256,
  CLASSES_PER_DOUBLING = 32
};

typedef struct size_class {
  stackful_slab* vacant; /* the slabs that have a free slot */
  size_t stacks;
} size_class;

struct stackful_slab {
  stackful_slab *next, *previous;
  size_class* sizes;
  char* start;
  size_t slot_size;
  unsigned slots;
  unsigned opened; /* the slots from here on were never used */
  unsigned free_count;
  uint16_t free[];
};

static size_class classes[sizeof(size_t) * CHAR_BIT * CLASSES_PER_DOUBLING];

/* Rounds up by at most a 32nd, so that stacks of many different sizes share slabs too. */
static size_class* classify(size_t size, size_t* slot_size) {
  size_t unit = stackful_page_size();
  size_t units = (STACKFUL_GUARD_SIZE + size) / unit;
  size_t doublings = 0;
  for (; units >= 2 * CLASSES_PER_DOUBLING; doublings++, unit *= 2) units = (units + 1) / 2;
  *slot_size = units * unit;
  return &classes[doublings * CLASSES_PER_DOUBLING + units];
}

static void link_vacant(stackful_slab* slab) {
  slab->previous = NULL;
  slab->next = slab->sizes->vacant;
  if (slab->next) slab->next->previous = slab;
  slab->sizes->vacant = slab;
}

static void unlink_vacant(stackful_slab* slab) {
  *(slab->previous ? &slab->previous->next : &slab->sizes->vacant) = slab->next;
  if (slab->next) slab->next->previous = slab->previous;
}

static bool is_full(const stackful_slab* slab) { return slab->free_count == 0 && slab->opened == slab->slots; }

static bool is_empty(const stackful_slab* slab) { return slab->free_count == slab->opened; }

static char* map(size_t size) {
  if (!stackful_take_room(size, false)) return NULL;
  char* start = stackful_os_map_slab(size);
  if (!start) stackful_return_room(size);
  return start;
}

/* Grows the class by half, or by as much as there is room for. */
static stackful_slab* add_slab(size_class* sizes, size_t slot_size) {
  size_t slots = sizes->stacks / 2;
  if (slots > MOST_SLOTS) slots = MOST_SLOTS;
  const size_t affordable = stackful_room_to_spare() / slot_size;
  if (slots > affordable) slots = affordable;
  if (slots == 0) slots = 1;
  stackful_slab* slab = malloc(sizeof *slab + slots * sizeof *slab->free);
  if (!slab) return NULL;
  for (; slots > 0; slots /= 2) {
    char* start = map(slots * slot_size);
    if (!start) continue;
    *slab = (stackful_slab){.sizes = sizes, .start = start, .slot_size = slot_size, .slots = (unsigned)slots};
    link_vacant(slab);
    return slab;
  }
  free(slab);
  return NULL;
}

static void remove_slab(stackful_slab* slab) {
  unlink_vacant(slab);
  stackful_os_unmap_slab(slab->start, slab->slots * slab->slot_size);
  stackful_return_room(slab->slots * slab->slot_size);
  free(slab);
}

char* stackful_slab_take(size_t size, stackful_slab** owner) {
  size_t slot_size;
  size_class* sizes = classify(size, &slot_size);
  stackful_slab* slab = sizes->vacant ? sizes->vacant : add_slab(sizes, slot_size);
  if (!slab) return NULL;

  const bool reopened = slab->free_count > 0;
  const size_t slot = reopened ? slab->free[slab->free_count - 1] : slab->opened;
  char* bottom = slab->start + slot * slot_size + STACKFUL_GUARD_SIZE;
  if (!stackful_os_open_stack(bottom, size, reopened)) {
    if (is_empty(slab)) remove_slab(slab);
    return NULL;
  }
  if (reopened) {
    slab->free_count--;
  } else {
    slab->opened++;
  }
  if (is_full(slab)) unlink_vacant(slab);
  sizes->stacks++;
  *owner = slab;
  return bottom;
}

void stackful_slab_return(stackful_slab* slab, char* bottom, size_t size) {
  stackful_os_close_stack(bottom, size);
  if (is_full(slab)) link_vacant(slab);
  slab->free[slab->free_count++] = (uint16_t)((size_t)(bottom - slab->start) / slab->slot_size);
  slab->sizes->stacks--;
  if (is_empty(slab)) remove_slab(slab);
}
