#pragma once

#include <unordered_map>

#include "peers/proxy/connection_pool.hpp"

namespace proxy {

using xtypes::Xjob;

// A client's command, with the backends that hold its key.
struct Task {
  xseg::Command command;
  uint64_t hash;
  size_t room;      // For the reply's value.
  Holders holders;  // Out of date once the job has waited. BackendClient renews them.
};

// Whether a write with this result may have changed its backend's item, or has found none.
inline bool has_changed(const xseg::Command& command, const xseg::Result& result) {
  using enum xseg::Status;
  if (command.op == xseg::Op::kGet) return result.has(xseg::kCreated);
  return result.status != kExists && result.status != kNotNumeric &&
         (result.status != kNotStored || command.op != xseg::Op::kAdd);
}

// Runs one thread's commands on single backends, and translates their results for clients.
class BackendClient {
 public:
  explicit BackendClient(ConnectionPool& pool) : pool_(pool) {}

  // Returns whether the task's command can start now, and updates its holders.
  Verdict check(Task& task) const {
    const Snapshot& snapshot = pool_.snapshot();
    task.holders = snapshot.holders(task.command.key);
    return task.command.writes() ? snapshot.may_write(task.holders, pool_.has_lease())
                                 : snapshot.may_read(task.holders, pool_.has_lease());
  }
  // For `co_await`: waits until the verdict is kGo or kFail.
  auto decide(Task& task, Verdict& verdict) const {
    return pool_.until(
        [this, &task, &verdict] { return (verdict = check(task)) != Verdict::kWait; });
  }

  // Sends the command at once. The result is that of a BackendCall, but its CAS is the client's,
  // a placeholder is kNotFound, and a value that exceeds the task's room is kNeedsRoom.
  Xjob<xseg::Result> run(BackendId backend, Task task);
  // Converts a backend's CAS value to the one that clients see.
  uint64_t client_cas(BackendId backend, uint64_t cas) const {
    return cas == 0 ? 0 : cas + pool_.snapshot().cas_shift(backend);
  }
  // The inverse of `client_cas`. Both wrap around, so a CAS that a client chooses comes back
  // unchanged.
  uint64_t backend_cas(BackendId backend, uint64_t cas) const {
    if (cas == 0) return 0;
    return cas == pool_.snapshot().cas_shift(backend) ? UINT64_MAX
                                                      : cas - pool_.snapshot().cas_shift(backend);
  }
  // Returns an error line if one of the key's backends is too old for a flag of the command, and
  // otherwise an empty string.
  std::string unsupported_flag_error(const Task& task) const;

 private:
  struct Unclaimed {
    xseg::Result result;
    bool lacked_room;
  };

  void adjust_marks(const Task& task, xseg::Result& result);

  ConnectionPool& pool_;
  // By key hash: what an `mg` found or won, but its client did not get. The next `mg` gets it.
  std::unordered_map<uint64_t, Unclaimed> unclaimed_;
};

}  // namespace proxy
