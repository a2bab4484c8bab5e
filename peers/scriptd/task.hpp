#pragma once

#include <list>
#include <optional>

#include "peers/scriptd/conversations.hpp"
#include "peers/scriptd/library.hpp"

namespace scriptd {

// How a call ends. With kOk, the text is its answer, or the error that stands for one.
struct Ending {
  xseg::Status status = xseg::Status::kOk;
  bool has_succeeded = false;
  std::string text{};
};

// A call, or a command that scripts are concerned with. It stays where it is until it has ended.
struct Task {
  // Where a script waits for a call that it has made.
  struct Asker {
    explicit Asker(xtypes::Xscheduler& scheduler) : ended(scheduler) {}

    std::optional<Ending> ending;
    xtypes::Xwaitq ended;
  };
  // A call that may have changed another object, and that must not be made again.
  struct Deed {
    std::string text;
    Ending ending{};
  };

  Task();

  bool is_call() const { return call.method != nullptr; }
  // The client's, which has caused it.
  Task& root() { return parent == nullptr ? *this : parent->root(); }
  // Before anything is changed for it.
  void commit() {
    is_committed = true;
    if (request) request->forbid_repeat();
    if (parent != nullptr) parent->commit();
  }

  Call call;
  std::optional<xseg::Request> request;  // Of a client's task, unless it has a ticket.
  uint64_t ticket = 0;                   // See Replies::defer.
  bool shows_value = true;
  Conversation* conversation = nullptr;  // Of a client's call.
  Asker* asker = nullptr;                // These two, of a script's.
  Task* parent = nullptr;
  unsigned depth = 0;

  bool is_committed = false;
  size_t errands = 0;  // Of a root.
  std::vector<Deed> deeds;
  size_t deed_bytes = 0;
  // Of its latest run.
  size_t deeds_passed = 0;
  Ending ending;
  std::vector<Write> writes;

  // Of a client's call. Its arguments point here, since the request may end before the call does.
  std::array<char, xseg::limits::kKeyBytes> key;
};

// Defined apart, so that a new task's key is not filled with zeros.
inline Task::Task() = default;

using Tasks = std::list<Task, xtypes::Recycled<Task>>;

}  // namespace scriptd
