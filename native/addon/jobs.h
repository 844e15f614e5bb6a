#pragma once

#include <napi.h>

namespace stackful {

// The N-API surface of stackful/implicit. lib/implicit/binding.ts describes it.
Napi::Value AttachJobs(const Napi::CallbackInfo& info);

}  // namespace stackful
