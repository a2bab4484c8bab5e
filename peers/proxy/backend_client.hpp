#pragma once

#include <unordered_map>

#include "peers/proxy/connection_pool.hpp"
#include "peers/proxy/recent_keys.hpp"

namespace proxy {

using xtypes::Xjob;

// A client's command, and where its key is kept.
struct Task {
  xseg::Command command;
  uint64_t hash;
  size_t room;  // For the reply's value.
  Holders holders;
};

// One thread's dealings with single backends: it runs a command on one, or puts on record that one
// has missed it.
class BackendClient {
 public:
  BackendClient(BackendSet& backends, ConnectionPool& pool, unsigned threads)
      : backends_(backends),
        pool_(pool),
        invalidated_(backends.settings().record_bytes / 32 / threads) {}

  // Sends the command at once. The result is as from an BackendCall, but in the client's terms:
  // with its CAS shifted, and kNeedsRoom for a value that is too large.
  Xjob<xseg::Result> run(BackendId backend, Task task);
  // The same for the CAS of a plain get.
  uint64_t client_cas(BackendId backend, uint64_t cas) const {
    return cas == 0 ? 0 : cas + pool_[backend].cas_shift;
  }
  // The reverse. Both wrap around, so that any CAS that a client chooses comes back as it was.
  uint64_t backend_cas(BackendId backend, uint64_t cas) const {
    if (cas == 0) return 0;
    return cas == pool_[backend].cas_shift ? UINT64_MAX : cas - pool_[backend].cas_shift;
  }
  // The error line for a command with a flag that one of its key's backends is too old for, or
  // nothing.
  std::string unsupported_flag_error(const Task& task) const;

  // The backend has to delete the key before it is asked for it again.
  void invalidate_later(BackendId backend, const Task& task);
  // Before a write: all that may have the key and are not its holders.
  void invalidate_former_holders(const Task& task);

 private:
  struct Unclaimed {
    xseg::Result result;
    bool lacked_room;
  };

  void adjust_marks(const Task& task, xseg::Result& result);

  BackendSet& backends_;
  ConnectionPool& pool_;
  RecentKeys invalidated_;
  // What an `mg` found or won that its client did not get, by hash. The next one gets it instead.
  std::unordered_map<uint64_t, Unclaimed> unclaimed_;
};

}  // namespace proxy
