#pragma once

// The inputs and outputs of an execution. A script does no I/O: it suspends with queries, and lists
// the writes to apply if it succeeds.

#include <string>
#include <vector>

#include "peers/scriptd/document.hpp"
#include "xseg/command.hpp"

namespace scriptd {

struct LuaObject {
  Document document;
  uint32_t flags = 0;
  xseg::Seconds expiry = xseg::kNever;
};

// What a script asks about other items, and the answer once there is one.
struct Query {
  enum class Kind : uint8_t { kGet, kCall, kNodes, kOwner };

  Kind kind;
  std::string subject;  // A key, or the text of a call.

  bool is_found = false;  // For a call, this means that it succeeded.
  std::string answer{};
  uint32_t flags = 0;
  xseg::Seconds expiry = xseg::kNever;
};

// A `cache.set` or `cache.delete` that has not been applied yet.
struct Write {
  xseg::Op op;  // kSet or kDelete.
  std::string key;
  std::string value{};
  uint32_t flags = 0;
  xseg::Seconds expiry = xseg::kNever;
};

// A client's command, as hooks see and change it. The command may point into it, so it must not
// move.
struct HookedCommand {
  xseg::Command command;
  xseg::Seconds received_at = 0;
  bool is_changed = false;
  std::string key{};  // The storage for a changed key and value.
  std::string value{};
};

// What an execution works on, and what it is allowed to do.
struct Scope {
  int64_t now_ns = 0;  // Zero while a file is loaded.
  bool may_write = false;
  bool may_use_others = false;
  LuaObject* object = nullptr;      // Set for a method that has one.
  HookedCommand* hooked = nullptr;  // Set for a hook.

  xseg::Seconds now() const { return static_cast<xseg::Seconds>(now_ns / 1'000'000'000); }
};

}  // namespace scriptd
