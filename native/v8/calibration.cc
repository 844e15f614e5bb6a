#include "calibration.h"

#include <algorithm>

namespace stackful {

namespace {

struct Version {
  int major, minor;
};
constexpr Version kOldestTested{10, 2};
constexpr Version kNewestTested{14, 6};

// No isolate is this large, and none has this much after its pointer to the ThreadManager.
constexpr size_t kMaxIsolateWords = 16 * 1024;
constexpr size_t kMaxWordsAfterManager = 1024;

std::string CheckVersion() {
  if (!v8.AtLeast(kOldestTested.major, kOldestTested.minor)) return "its V8 is older than that of Node 18";
  const bool newer = v8.AtLeast(kNewestTested.major, kNewestTested.minor + 1);
  if (newer && EnvironmentVariable("STACKFUL_ALLOW_UNTESTED_V8").empty()) {
    return "its V8 is newer than any that this version was tested with (set STACKFUL_ALLOW_UNTESTED_V8=1 to try it "
           "at your own risk)";
  }
  return {};
}

}  // namespace

std::string Calibrate(napi_env env, napi_value probes, Layout* layout) {
  if (const char* missing = LoadV8Api()) return std::string("it does not export ") + missing;
  std::string refusal = CheckVersion();
  if (!refusal.empty()) return refusal;

  Calibration steps(env, probes, layout);
  for (const auto step : {&Calibration::FindThreadManager, &Calibration::FindStackLimits, &Calibration::FindArchive,
                          &Calibration::FindStackStarts, &Calibration::FindWasmStacks, &Calibration::FindContextList,
                          &Calibration::FindJoinList, &Calibration::FindShutdownList, &Calibration::FindStackTraceFlag,
                          &Calibration::FindCallbackDepth, &Calibration::FindAsyncFrame}) {
    if (!(steps.*step)()) return std::string("calibration failed at the step '") + steps.failed_step() + "'";
  }
  return {};
}

Calibration::Calibration(napi_env env, napi_value probes, Layout* layout)
    : env_(env), probes_(probes), layout_(*layout) {
  layout_.isolate = v8.GetCurrentIsolate();
  isolate_ = reinterpret_cast<Word*>(layout_.isolate);
}

bool Calibration::Require(const char* step, bool holds) {
  if (holds && !interrupted_ && EnvironmentVariable("STACKFUL_FAIL_STEP") != step) return true;
  failed_step_ = step;
  return false;
}

// This is plain N-API, because node-addon-api aborts when a call fails because the thread is being terminated.
void Calibration::Probe(const char* name, const std::function<void(Word)>& observe) {
  using Observe = std::function<void(Word)>;
  const auto callback = [](napi_env env, napi_callback_info info) -> napi_value {
    size_t count = 1;
    napi_value subject;
    void* observe;
    napi_get_cb_info(env, info, &count, &subject, nullptr, &observe);
    (*static_cast<Observe*>(observe))(*ToLocal(subject).slot);
    return nullptr;
  };
  napi_value probe, argument;
  interrupted_ = interrupted_ || napi_get_named_property(env_, probes_, name, &probe) != napi_ok ||
                 napi_create_function(env_, "", 0, callback, const_cast<Observe*>(&observe), &argument) != napi_ok ||
                 napi_call_function(env_, probes_, probe, 1, &argument, nullptr) != napi_ok;
}

// Most of an isolate is tables of roots, builtins and external references. Reading through those would cost
// milliseconds, and their entries are the only fields with no zero or small number anywhere near.
bool Calibration::InTable(size_t index) const {
  constexpr size_t kNear = 48;
  Word* const field = isolate_ + index;
  const auto is_small = [](Word value) { return value < 4096; };
  return std::none_of(field - std::min(index, kNear), field, is_small) ||
         std::none_of(field, isolate_ + std::min(extent_, index + kNear), is_small);
}

size_t Calibration::ReadThrough(size_t index, Word* into, size_t count) const {
  const Word address = isolate_[index];
  const bool inside = address - reinterpret_cast<Word>(isolate_) < index * sizeof(Word);
  if (address < 4096 || address % sizeof(Word) != 0 || inside || InTable(index)) return 0;
  return reader_.Read(address, into, count);
}

bool Calibration::IsOnThisStack(Word address) const {
  const Word start = reinterpret_cast<Word>(v8.GetStackStart().slot);
  return address > reinterpret_cast<Word>(__builtin_frame_address(0)) && address < start;
}

// The ThreadManager ends in the anchors of its free and in-use lists, which point back to it, and the isolate.
bool Calibration::FindThreadManager() {
  for (Word probe; extent_ < kMaxIsolateWords; extent_ += 512) {
    if (!reader_.Read(reinterpret_cast<Word>(isolate_ + extent_ + 511), &probe, 1)) break;
  }
  const auto points_back = [this](Word anchor, Word manager) {
    constexpr size_t kWords = sizeof(ThreadState) / sizeof(Word);
    Word node[kWords];
    return reader_.Read(anchor, node, kWords) == kWords && node[kWords - 1] == manager;
  };
  for (size_t index = 0; index < extent_ && !layout_.in_use; index++) {
    Word manager[20];
    const size_t count = ReadThrough(index, manager, 20);
    for (size_t i = 2; i < count; i++) {
      if (manager[i] != reinterpret_cast<Word>(isolate_) || manager[i - 1] == manager[i - 2]) continue;
      if (!points_back(manager[i - 2], isolate_[index]) || !points_back(manager[i - 1], isolate_[index])) continue;
      free_list_ = reinterpret_cast<ThreadState*>(manager[i - 2]);
      layout_.in_use = reinterpret_cast<ThreadState*>(manager[i - 1]);
      certain_ = index;
      extent_ = std::min(extent_, index + kMaxWordsAfterManager);
      break;
    }
  }
  return Require("thread-manager", layout_.in_use);
}

}  // namespace stackful
