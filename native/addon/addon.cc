// The N-API surface. It takes ids, never addresses. lib/binding.ts describes each function.
#include <napi.h>

#include <cstring>

#include "../v8/calibration.h"
#include "../v8/closure.h"
#include "../v8/process_effects.h"
#include "../v8/runtime.h"
#include "jobs.h"

namespace stackful {

namespace {

using Info = Napi::CallbackInfo;

uint32_t Unsigned(const Napi::Value& value) { return value.IsNumber() ? value.As<Napi::Number>().Uint32Value() : 0; }

bool IsTrue(const Napi::Value& value) { return value.IsBoolean() && value.As<Napi::Boolean>().Value(); }

Runtime* RuntimeOf(const Info& info) { return static_cast<Runtime*>(info.Data()); }

Strand* StrandOf(const Info& info) { return RuntimeOf(info)->Find(Unsigned(info[0])); }

Napi::Value Allocate(const Info& info) {
  const uint32_t kind = Unsigned(info[0]);
  const double size = info[1].IsNumber() ? info[1].As<Napi::Number>().DoubleValue() : 0;
  uint32_t id;
  const int error = kind <= STACKFUL_STACK_SEGMENTED && size >= 1 && size <= static_cast<double>(SIZE_MAX / 2)
                        ? RuntimeOf(info)->CreateStrand(stackful_stack_kind(kind), static_cast<size_t>(size), &id)
                        : EINVAL;
  if (error) return Napi::String::New(info.Env(), strerror(error));
  return Napi::Number::New(info.Env(), id);
}

void Release(const Info& info) { RuntimeOf(info)->DestroyStrand(Unsigned(info[0])); }

Napi::Value StartOf(const Info& info) {
  const Strand* strand = StrandOf(info);
  return Napi::BigInt::New(info.Env(), static_cast<uint64_t>(strand ? strand->start : 0));
}

void Trim(const Info& info) {
  Strand* strand = StrandOf(info);
  const uint32_t segment_size = Unsigned(info[1]);
  if (strand && segment_size) RuntimeOf(info)->Trim(strand, segment_size);
}

void PreserveFpu(const Info& info) {
  if (Strand* strand = StrandOf(info)) RuntimeOf(info)->PreserveFpu(strand, IsTrue(info[1]));
}

void SetEntry(const Info& info) {
  if (info[0].IsFunction()) RuntimeOf(info)->SetEntry(info[0]);
}

void Terminate(const Info& info) { RuntimeOf(info)->Terminate(); }

Napi::Value CountOldStacks(const Info& info) {
  return Napi::Number::New(info.Env(), static_cast<double>(RuntimeOf(info)->CountOldStrands()));
}

Napi::Value Captured(const Info& info) {
  Napi::Array objects = Napi::Array::New(info.Env());
  if (!info[0].IsFunction() || !info[1].IsFunction()) return objects;
  for (napi_value object : CapturedObjects(info.Env(), info[0], info[1])) objects.Set(objects.Length(), object);
  return objects;
}

Napi::Value Attach(const Info& info) {
  const Napi::Env env = info.Env();
  if (!info[0].IsObject()) return Napi::String::New(env, "no probes were given");
  Layout layout{};
  const std::string refusal = Calibrate(env, info[0], &layout);
  if (!refusal.empty()) return Napi::String::New(env, refusal);

  RunPostedTasks(env, layout);
  auto mailbox = Napi::Int32Array::New(env, sizeof(Mailbox) / sizeof(int32_t));
  if (mailbox.IsEmpty()) return {};
  auto* runtime = new Runtime(env, layout, reinterpret_cast<Mailbox*>(mailbox.Data()), IsTrue(info[1]));
  Napi::Persistent(mailbox).SuppressDestruct();
  napi_add_env_cleanup_hook(
      env, [](void* raw) { static_cast<Runtime*>(raw)->Retire(); }, runtime);

  Napi::Object native = Napi::Object::New(env);
  const auto add = [&](const char* name, auto function) {
    native.Set(name, Napi::Function::New(env, function, name, runtime));
  };
  add("allocate", Allocate);
  add("release", Release);
  add("startOf", StartOf);
  add("trim", Trim);
  add("preserveFpu", PreserveFpu);
  add("setEntry", SetEntry);
  add("terminate", Terminate);
  add("countOldStacks", CountOldStacks);
  add("capturedObjects", Captured);
  add("attachJobs", AttachJobs);
  native.Set("transfer", runtime->NewTransferFunction());
  native.Set("mailbox", mailbox);
  native.Set("pageSize", stackful_page_size());
  native.Set("wordSize", sizeof(Word));
  return native;
}

Napi::Object Initialise(Napi::Env env, Napi::Object exports) {
  exports.Set("attach", Napi::Function::New(env, Attach, "attach"));
  return exports;
}

}  // namespace

}  // namespace stackful

using stackful::Initialise;
NODE_API_MODULE(stackful, Initialise)
