// V8 changes how a callback finds its data from version to version, N-API's wrapper costs as much as a switch, and a
// thread may have several runtimes. So each runtime gets a callback of its own.
#include <array>
#include <atomic>
#include <utility>

#include "runtime.h"

namespace stackful {

namespace {

constexpr int kDoors = 128;
std::atomic<Runtime*> owners[kDoors];

template <int kDoor>
void Enter(const void*) {
  owners[kDoor].load(std::memory_order_relaxed)->Transfer();
}

template <int... kDoor>
constexpr std::array<FunctionCallback, kDoors> Callbacks(std::integer_sequence<int, kDoor...>) {
  return {Enter<kDoor>...};
}

}  // namespace

int ClaimDoor(Runtime* runtime, FunctionCallback* callback) {
  static constexpr auto callbacks = Callbacks(std::make_integer_sequence<int, kDoors>{});
  for (int door = 0; door < kDoors; door++) {
    Runtime* nobody = nullptr;
    if (!owners[door].compare_exchange_strong(nobody, runtime)) continue;
    *callback = callbacks[door];
    return door;
  }
  return -1;
}

void ReleaseDoor(int door) { owners[door] = nullptr; }

}  // namespace stackful
