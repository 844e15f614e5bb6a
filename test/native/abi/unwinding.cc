// Holds the unwind information of the primitives to what they do.
#include <unwind.h>

#include <cstdint>
#include <initializer_list>

#include "harness.h"

extern "C" void stackful_root();

namespace {

using Jump = stackful_transfer (*)(stackful_context, void*);

struct Counted {
  int& destroyed;
  ~Counted() { destroyed++; }
};

[[gnu::noinline]] void SuspendThenThrow(stackful_transfer& transfer, int& destroyed) {
  Counted counted{destroyed};
  transfer = stackful_jump(transfer.from, nullptr);
  throw 7;
}

void CatchOwn(stackful_transfer transfer) {
  int destroyed = 0, caught = 0;
  try {
    SuspendThenThrow(transfer, destroyed);
  } catch (int value) {
    caught = value;
  }
  CHECK(destroyed == 1 && caught == 7);
  stackful_jump(transfer.from, &caught);
}

// The sums keep values in callee-saved registers across the jump, where only the unwinder can restore them.
void CatchInjected(stackful_transfer transfer) {
  static volatile int integer = 3;
  static volatile double real = 0.5;
  const int a = integer, b = integer + 1, c = integer + 2;
  const double x = real, y = real + 1;
  try {
    (*static_cast<Jump*>(transfer.data))(transfer.from, nullptr);
    CHECK(!"reached");
  } catch (stackful_transfer thrown) {
    transfer = thrown;
  }
  CHECK(a * integer + b * integer + c * integer == 36 && x * real + y * real == 1);
  stackful_jump(transfer.from, transfer.data);
}

struct Trace {
  int frames = 0;
  uintptr_t last = 0;
};

_Unwind_Reason_Code Record(_Unwind_Context* frame, void* data) {
  auto& trace = *static_cast<Trace*>(data);
  if (uintptr_t address = _Unwind_GetIP(frame)) trace.last = address;
  CHECK(++trace.frames < 16);
  return _URC_NO_REASON;
}

void TraceFromEntry(stackful_transfer transfer);

[[gnu::noinline]] stackful_transfer CheckTrace(stackful_transfer transfer) {
  Trace trace;
  [[maybe_unused]] _Unwind_Reason_Code end = _Unwind_Backtrace(Record, &trace);
#ifdef __arm__
  // EHABI stops at a frame marked `cantunwind` without reporting it.
  const auto outermost = reinterpret_cast<uintptr_t>(TraceFromEntry);
#else
  const auto outermost = reinterpret_cast<uintptr_t>(stackful_root);
  CHECK(end == _URC_END_OF_STACK);
#endif
  CHECK(trace.frames >= 2 && trace.last - outermost < 128);
  return transfer;
}

void TraceFromEntry(stackful_transfer transfer) {
  transfer = CheckTrace(transfer);
  for (;;) transfer = (*static_cast<Jump*>(transfer.data))(transfer.from, nullptr);
}

}  // namespace

void throws_and_catches_inside_a_context() {
  stackful_context other = stackful_jump(start(CatchOwn), nullptr).from;
  try {
    throw 1;
  } catch (int) {
  }
  CHECK(*static_cast<int*>(stackful_jump(other, nullptr).data) == 7);
}

void ontop_throws_into_the_target() {
  for (Jump jump : {stackful_jump, stackful_jump_fpu}) {
    stackful_context other = stackful_jump(start(CatchInjected), &jump).from;
    auto inject = [](stackful_transfer transfer) -> stackful_transfer { throw transfer; };
    CHECK(stackful_ontop(other, &other, inject).data == &other);
  }
}

void backtrace_ends_at_the_root() {
  for (Jump jump : {stackful_jump, stackful_jump_fpu}) {
    stackful_ontop(stackful_jump(start(TraceFromEntry), &jump).from, &jump, CheckTrace);
  }
}

void throw_past_the_root() {
  try {
    stackful_jump(start([](stackful_transfer) { throw 1; }), nullptr);
  } catch (int) {
    // Not reached: this handler is on another stack.
  }
}
