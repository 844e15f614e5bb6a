#include "api.h"

#include <cstdlib>

namespace stackful {

V8Api v8;

namespace {

class Loader {
 public:
  const char* missing = nullptr;

  // `other` is the function's name where a V8 version or a word size changes its signature.
  template <typename Function>
  void operator()(Function*& function, const char* name, const char* other = nullptr) {
    void* address = FindExport(name);
    if (!address && other) address = FindExport(other);
    if (!address && !missing) missing = name;
    function = reinterpret_cast<Function*>(address);
  }
};

const char* Load() {
  Loader load;
  load(v8.GetVersion, "_ZN2v82V810GetVersionEv");
  load(v8.SetFlagsFromString, "_ZN2v82V818SetFlagsFromStringEPKc");
  load(v8.GetStackStart, "_ZN2v84base5Stack13GetStackStartEv");
  load(v8.GetCurrentIsolate, "_ZN2v87Isolate10GetCurrentEv");
  load(v8.EnterIsolate, "_ZN2v87Isolate5EnterEv");
  load(v8.ExitIsolate, "_ZN2v87Isolate4ExitEv");
  load(v8.DiscardThreadData, "_ZN2v87Isolate29DiscardThreadSpecificMetadataEv");
  load(v8.SetStackLimit, "_ZN2v87Isolate13SetStackLimitEm", "_ZN2v87Isolate13SetStackLimitEj");
  load(v8.TerminateExecution, "_ZN2v87Isolate18TerminateExecutionEv");
  load(v8.CancelTerminateExecution, "_ZN2v87Isolate24CancelTerminateExecutionEv");
  load(v8.GetCurrentContext, "_ZN2v87Isolate17GetCurrentContextEv");
  load(v8.AddPrologue, "_ZN2v87Isolate21AddGCPrologueCallbackEPFvPS0_NS_6GCTypeENS_15GCCallbackFlagsEPvES4_S2_");
  load(v8.AddEpilogue, "_ZN2v87Isolate21AddGCEpilogueCallbackEPFvPS0_NS_6GCTypeENS_15GCCallbackFlagsEPvES4_S2_");
  load(v8.RemovePrologue, "_ZN2v87Isolate24RemoveGCPrologueCallbackEPFvPS0_NS_6GCTypeENS_15GCCallbackFlagsEPvES4_");
  load(v8.RemoveEpilogue, "_ZN2v87Isolate24RemoveGCEpilogueCallbackEPFvPS0_NS_6GCTypeENS_15GCCallbackFlagsEPvES4_");
  load(v8.Lock, "_ZN2v86Locker10InitializeEPNS_7IsolateE");
  load(v8.EndLock, "_ZN2v86LockerD1Ev");
  load(v8.Unlock, "_ZN2v88Unlocker10InitializeEPNS_7IsolateE");
  load(v8.EndUnlock, "_ZN2v88UnlockerD1Ev");
  load(v8.EnterContext, "_ZN2v87Context5EnterEv");
  load(v8.GetExtrasBinding, "_ZN2v87Context22GetExtrasBindingObjectEv");
  load(v8.NewFunction,
       "_ZN2v88Function3NewENS_5LocalINS_7ContextEEEPFvRKNS_20FunctionCallbackInfoINS_5ValueEEEENS1_IS5_EEiNS_"
       "19ConstructorBehaviorENS_14SideEffectTypeE",
       "_ZN2v88Function3NewENS_5LocalINS_7ContextEEEPFvRKNS_20FunctionCallbackInfoINS_5ValueEEEENS1_INS_4DataEEEiNS_"
       "19ConstructorBehaviorENS_14SideEffectTypeE");
  load(v8.CallFunction, "_ZN2v88Function4CallENS_5LocalINS_7ContextEEENS1_INS_5ValueEEEiPS5_");
  load(v8.ArrayLength, "_ZNK2v814PrimitiveArray6LengthEv");
  load(v8.ArraySet, "_ZN2v814PrimitiveArray3SetEPNS_7IsolateEiNS_5LocalINS_9PrimitiveEEE");
  load(v8.GetNodeEnvironment, "_ZN4node21GetCurrentEnvironmentEN2v85LocalINS0_7ContextEEE");
  if (load.missing) return load.missing;

  char* rest;
  v8.major = static_cast<int>(strtol(v8.GetVersion(), &rest, 10));
  v8.minor = static_cast<int>(strtol(rest + 1, nullptr, 10));
  return nullptr;
}

}  // namespace

const char* LoadV8Api() {
  static const char* const missing = Load();
  return missing;
}

bool IsStopping(napi_env env) {
  napi_value undefined;
  bool equal;
  return napi_get_undefined(env, &undefined) != napi_ok ||
         napi_strict_equals(env, undefined, undefined, &equal) != napi_ok;
}

}  // namespace stackful
