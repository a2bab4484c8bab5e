#pragma once

// What passes between a script and the world. A script does no I/O: it stops with questions, and
// leaves the writes that are to follow its success.

#include <string>
#include <vector>

#include "peers/scriptd/document.hpp"
#include "xseg/command.hpp"

namespace scriptd {

struct Object {
  Document document;
  uint32_t flags = 0;
  xseg::Seconds expiry = xseg::kNever;
};

struct Question {
  enum class Kind : uint8_t { kGet, kCall, kNodes, kOwner };

  Kind kind;
  std::string subject;  // A key, or the text of a call.

  bool is_found = false;  // For a call: it did not fail.
  std::string answer{};
  uint32_t flags = 0;
  xseg::Seconds expiry = xseg::kNever;
};

struct Write {
  xseg::Op op;  // kSet or kDelete.
  std::string key;
  std::string value{};
  uint32_t flags = 0;
  xseg::Seconds expiry = xseg::kNever;
};

// A client's command, as hooks see it and change it. It stays where it is.
struct Proposal {
  xseg::Command command;
  xseg::Seconds made_at = 0;
  bool is_changed = false;
  std::string key{};  // What the command's views are of, once they have been changed.
  std::string value{};
};

struct Scene {
  int64_t now_ns = 0;  // Zero while a file is loaded.
  bool may_write = false;
  bool may_use_others = false;
  Object* object = nullptr;      // Of a method that has one.
  Proposal* proposal = nullptr;  // Of a hook.

  xseg::Seconds now() const { return static_cast<xseg::Seconds>(now_ns / 1'000'000'000); }
};

}  // namespace scriptd
