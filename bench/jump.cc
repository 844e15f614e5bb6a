// Times a bare round trip between two contexts, ours beside Boost.Context's. Prints a line of JSON for jump.mjs.
#include <algorithm>
#include <boost/context/detail/fcontext.hpp>
#include <chrono>
#include <cstdio>

#include "stackful.h"

namespace {

namespace fcontext = boost::context::detail;

constexpr int kTrips = 200000;
constexpr int kRounds = 60;
alignas(64) char stack[64 * 1024];

// Both sides jump from under `depth` frames that they have in common, as JavaScript coroutines do.
template <typename Transfer, auto Make, auto Jump, int depth>
struct PingPong {
  template <int frames>
  [[gnu::noipa]] static Transfer InFrame(Transfer transfer) {
    transfer = Switch<frames - 1>(transfer);
    asm volatile("");  // not a tail call
    return transfer;
  }

  template <int frames>
  [[gnu::always_inline]] static Transfer Switch(Transfer transfer) {
    if constexpr (frames > 0) return InFrame<frames>(transfer);
    auto [to, data] = transfer;
    return Jump(to, data);
  }

  static void Bounce(Transfer transfer) {
    for (;;) transfer = Switch<depth>(transfer);
  }

  [[gnu::noipa]] static double Time() {
    const auto start = std::chrono::steady_clock::now();
    Transfer transfer{Make(stack + sizeof stack, sizeof stack, Bounce), nullptr};
    for (int i = 0; i < kTrips; i++) transfer = Switch<depth>(transfer);
    return std::chrono::duration<double, std::nano>(std::chrono::steady_clock::now() - start).count() / kTrips;
  }
};

// Takes turns, so that a slow spell of the machine falls on all alike, and keeps the best of each.
template <int depth>
void Compare() {
  double boost = 1e9, fpu = 1e9, plain = 1e9;
  for (int round = 0; round < kRounds; round++) {
    using Boost = PingPong<fcontext::transfer_t, fcontext::make_fcontext, fcontext::jump_fcontext, depth>;
    boost = std::min(boost, Boost::Time());
    fpu = std::min(fpu, PingPong<stackful_transfer, stackful_make, stackful_jump_fpu, depth>::Time());
    plain = std::min(plain, PingPong<stackful_transfer, stackful_make, stackful_jump, depth>::Time());
  }
  std::printf("{\"depth\":%d,\"boost\":%f,\"fpu\":%f,\"plain\":%f}\n", depth, boost, fpu, plain);
}

}  // namespace

int main() {
  Compare<0>();
  Compare<3>();
}
