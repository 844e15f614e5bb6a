#pragma once

#include <napi.h>

namespace stackful {

// The objects among the variables that `function` closes over, in its innermost scope. `sample` is a function whose
// innermost scope holds `sample` itself, and shows where a function keeps its scope. Empty if that cannot be told.
Napi::Array CapturedObjects(Napi::Function function, Napi::Function sample);

}  // namespace stackful
