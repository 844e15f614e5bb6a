#include "runtime.h"

#include <map>

namespace stackful {

Runtime::Runtime(napi_env env, const Layout& layout, Mailbox* mailbox, bool skip_old_stacks)
    : transfer_(ChooseTransfer<kFewestTopWords>(layout.top.count)),
      mailbox_(mailbox),
      layout_(layout),
      env_(env),
      parked_(layout_, skip_old_stacks),
      mask_(layout_),
      end_watch_(env, [this] { UnwindNativeFrames(); }) {
  running_ = main_ = Strand::CreateMain(layout_);
  main_->node.archive = layout_.pristine;
  main_->runtime = this;
  parked_.AddMain(main_);
  strands_.push_back(main_);
  v8.AddPrologue(layout_.isolate, BeforeCollection, this, kAnyCollection);
  v8.AddEpilogue(layout_.isolate, AfterCollection, this, kAnyCollection);
}

// Node and V8 abort or hang as they shut down if a parked native frame still holds one of their objects or locks.
// Termination runs the destructors of such frames, and no JavaScript of the user's. Another addon's frames are left
// alone, because many abort when a call into JavaScript fails at this stage.
void Runtime::UnwindNativeFrames() {
  if (running_ != main_) return;
  napi_handle_scope scope;
  napi_open_handle_scope(env_, &scope);
  std::map<Word, bool> pages;
  const auto points_to_addon = [&](Word word) {
    const auto [page, is_new] = pages.try_emplace(word / 4096);
    if (is_new) page->second = IsInOtherAddon(word);
    return page->second;
  };
  ending_ = true;
  for (Strand* strand : strands_) {
    if (!strand || strand == main_ || !strand->HasNativeFrames(layout_)) continue;
    const Word* frames = reinterpret_cast<Word*>(strand->context);
    if (std::any_of(frames, reinterpret_cast<const Word*>(strand->start), points_to_addon)) continue;
    mailbox_->signal = Mailbox::kTerminate;
    TransferWithCare(main_, strand);
  }
  ending_ = false;
  napi_close_handle_scope(env_, scope);
}

// V8 collects once more as it disposes of the isolate, and may then follow a pointer into a stack that was not
// unwound. So the stacks outlive the isolate.
void Runtime::Retire() {
  end_watch_.Close();
  v8.RemovePrologue(layout_.isolate, BeforeCollection, this);
  v8.RemoveEpilogue(layout_.isolate, AfterCollection, this);
  parked_.RemoveAll();
  if (entry_) napi_delete_reference(env_, entry_);
  if (door_ >= 0) ReleaseDoor(door_);
  AtThreadExit([this] { delete this; });
}

Runtime::~Runtime() {
  for (Strand* strand : strands_) {
    if (strand) strand->Destroy(layout_);
  }
}

void Runtime::SetEntry(napi_value entry) {
  if (entry_) napi_delete_reference(env_, entry_);
  napi_create_reference(env_, entry, 1, &entry_);
}

napi_value Runtime::NewTransferFunction() {
  FunctionCallback callback;
  door_ = ClaimDoor(this, &callback);
  if (door_ >= 0) return ToNapi(v8.NewFunction(v8.GetCurrentContext(layout_.isolate), callback, {}, 0, 0, 0));

  const auto through_napi = [](napi_env env, napi_callback_info info) -> napi_value {
    void* self;
    napi_get_cb_info(env, info, nullptr, nullptr, nullptr, &self);
    static_cast<Runtime*>(self)->Transfer();
    return nullptr;
  };
  napi_value function = nullptr;
  napi_create_function(env_, "", 0, through_napi, this, &function);
  return function;
}

int Runtime::CreateStrand(stackful_stack_kind kind, size_t usable, uint32_t* id) {
  Strand* strand;
  if (const int error = Strand::Create(layout_, kind, usable, &strand)) return error;
  strand->runtime = this;
  if (free_ids_.empty()) {
    *id = static_cast<uint32_t>(strands_.size());
    strands_.push_back(strand);
  } else {
    *id = free_ids_.back();
    free_ids_.pop_back();
    strands_[*id] = strand;
  }
  return 0;
}

bool Runtime::DestroyStrand(uint32_t id) {
  Strand* strand = Find(id);
  if (!strand || strand == running_) return false;
  if (!(strand->flags & Strand::kFresh)) strand->node.Unlink();
  strand->Destroy(layout_);
  strands_[id] = nullptr;
  free_ids_.push_back(id);
  return true;
}

void Runtime::Trim(Strand* strand, size_t segment_size) const {
  if (strand->flags & Strand::kFresh) return;
  const void* in_use = strand == running_ ? __builtin_frame_address(0) : strand->context;
  strand->Trim(reinterpret_cast<Word>(in_use), segment_size);
}

void Runtime::PreserveFpu(Strand* strand, bool preserve) {
  if (!preserve && strand == running_ && (strand->flags & Strand::kPreservesFpu)) std::fesetenv(&shared_fpu_);
  strand->flags = (strand->flags & ~Strand::kPreservesFpu) | (preserve ? Strand::kPreservesFpu : 0);
}

void Runtime::BeforeCollection(Isolate*, int type, int, void* raw) {
  auto* self = static_cast<Runtime*>(raw);
  self->parked_.BeforeCollection(type);
  self->mask_.BeforeCollection();
}

void Runtime::AfterCollection(Isolate*, int type, int, void* raw) {
  auto* self = static_cast<Runtime*>(raw);
  self->mask_.AfterCollection();
  self->parked_.AfterCollection(type);
}

}  // namespace stackful
