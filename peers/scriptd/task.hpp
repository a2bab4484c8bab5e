#pragma once

#include <list>
#include <optional>

#include "peers/common/acl/rights.hpp"
#include "peers/scriptd/connection_table.hpp"
#include "peers/scriptd/errors.hpp"
#include "peers/scriptd/script_registry.hpp"

namespace scriptd {

// How a call or a hook has ended. With the status kOk, `text` is the answer, or the error that the
// client gets as its answer. Any other status is a failure of the pipeline, or a hook's refusal.
struct Outcome {
  static Outcome error(std::string_view kind, std::string_view cause) {
    return {.text = errors::text(kind, cause)};
  }

  xseg::Status status = xseg::Status::kOk;
  bool has_succeeded = false;
  std::string text{};
};

// A call, or a command that involves scripts. Others point to a task, so it must not move.
struct Task {
  // Where a script waits for a nested call.
  struct Waiter {
    xtypes::Xwaitq ended;
    std::optional<Outcome> outcome{};
  };
  // A nested call that may have changed another Lua object, and so must not be made again.
  struct NestedWrite {
    std::string text;
    Outcome outcome{};
  };

  Task();

  bool is_call() const { return call.method != nullptr; }
  // The client's task, which has caused this one.
  Task& root() { return parent == nullptr ? *this : parent->root(); }
  // Whether the client's login may read this item, or change it if `changes`.
  bool may_access(std::string_view item, bool changes) {
    const acl::Rights* const limits = root().rights.get();
    return limits == nullptr || (changes ? limits->may_write(item) : limits->may_read(item));
  }
  // Call this before changing anything for the task. The client's request is then not repeated
  // after a crash.
  void commit() {
    is_committed = true;
    if (request) request->forbid_repeat();
    if (parent != nullptr) parent->commit();
  }

  Call call;
  std::optional<xseg::Request> request;       // Set for a client's task, unless it has a ticket.
  uint64_t ticket = 0;                        // See ReplyTable::defer.
  std::shared_ptr<const acl::Rights> rights;  // Set for the task of a restricted login.
  bool shows_value = true;
  bool is_ordinary = false;          // It involves no script, and only waits for its turn.
  Connection* connection = nullptr;  // Set for a client's call.
  Waiter* waiter = nullptr;          // Set for a nested call, as is `parent`.
  Task* parent = nullptr;
  unsigned depth = 0;

  bool is_committed = false;
  size_t accesses = 0;  // Of other items. Only the root task counts them.
  std::vector<NestedWrite> nested_writes;
  size_t nested_write_bytes = 0;  // The size of their answers.
  // The next three belong to the task's latest execution.
  size_t next_nested_write = 0;
  Outcome outcome;
  std::vector<Write> writes;

  // A copy of the key of a client's call. The arguments point here, since the request may be
  // deferred before the call ends.
  std::array<char, xseg::limits::kKeyBytes> key;
};

// Defined outside the class, so that value-initialization does not fill `key` with zeros.
inline Task::Task() = default;

using Tasks = std::list<Task, xtypes::Recycled<Task>>;

}  // namespace scriptd
