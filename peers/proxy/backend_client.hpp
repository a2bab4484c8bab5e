#pragma once

#include <unordered_map>

#include "peers/proxy/connection_pool.hpp"
#include "peers/proxy/recent_keys.hpp"

namespace proxy {

using xtypes::Xjob;

// A client's command, with the backends that hold its key.
struct Task {
  xseg::Command command;
  uint64_t hash;
  size_t room;  // For the reply's value.
  Holders holders;
};

// Runs one thread's commands on single backends, and translates their results for clients. It also
// records the invalidations for backends that miss a write.
class BackendClient {
 public:
  BackendClient(BackendSet& backends, ConnectionPool& pool, unsigned threads)
      : backends_(backends),
        pool_(pool),
        invalidated_(backends.settings().record_bytes / 32 / threads) {}

  // Sends the command at once. The result is that of a BackendCall, but its CAS is the client's,
  // and it is kNeedsRoom if the value exceeds the task's room.
  Xjob<xseg::Result> run(BackendId backend, Task task);
  // Converts a backend's CAS value to the one that clients see.
  uint64_t client_cas(BackendId backend, uint64_t cas) const {
    return cas == 0 ? 0 : cas + pool_[backend].cas_shift;
  }
  // The inverse of `client_cas`. Both wrap around, so a CAS that a client chooses comes back
  // unchanged.
  uint64_t backend_cas(BackendId backend, uint64_t cas) const {
    if (cas == 0) return 0;
    return cas == pool_[backend].cas_shift ? UINT64_MAX : cas - pool_[backend].cas_shift;
  }
  // Returns an error line if one of the key's backends is too old for a flag of the command, and
  // otherwise an empty string.
  std::string unsupported_flag_error(const Task& task) const;

  // Records that the backend must delete the key before it is read from again.
  void invalidate_later(BackendId backend, const Task& task);
  // Call it before a write. Invalidates the key on each backend that is not one of its holders, but
  // may have it from an earlier list.
  void invalidate_former_holders(const Task& task);

 private:
  struct Unclaimed {
    xseg::Result result;
    bool lacked_room;
  };

  void adjust_marks(const Task& task, xseg::Result& result);

  BackendSet& backends_;
  ConnectionPool& pool_;
  // Invalidations that are already recorded, so that a hot key is not recorded at each write.
  RecentKeys invalidated_;
  // By key hash: what an `mg` found or won, but its client did not get. The next `mg` gets it.
  std::unordered_map<uint64_t, Unclaimed> unclaimed_;
};

}  // namespace proxy
