#pragma once

#include "peers/proxy/backend_client.hpp"
#include "peers/proxy/recent_keys.hpp"

namespace proxy {

// The backend on which a write has run first, as of one epoch of that backend.
struct Leader {
  bool operator==(const Leader&) const = default;

  BackendId id = 0;
  sharing::Stamp epoch = 0;
};

// How far a write has come.
struct Progress {
  bool has(BackendId id) const { return std::ranges::count(done, id) != 0; }

  std::optional<Leader> leader;
  std::vector<BackendId> done{};  // These have its effect.
  bool is_delete = false;         // The leader is left without the key, and no copy was made.
};

// Does the last step of each write of one thread: it removes the key from every backend that may
// have an older value. That is a delete, or a pending invalidation for a backend that all proxies
// have stopped reading.
class Invalidator {
 public:
  Invalidator(BackendSet& backends, ConnectionPool& pool, xseg::Loop& loop);

  std::optional<Leader> leader_of(const Holders& holders) const;
  // Whether `finish` has nothing to do for a write that every holder has run. `version` is that of
  // the snapshot under which it began.
  bool is_finished(uint64_t version) const {
    const Snapshot& snapshot = pool_.snapshot();
    return snapshot.version == version && !snapshot.routing->has_former_lists() &&
           pool_.has_lease();
  }
  // Returns true once the write may be acknowledged, and false if that cannot be reached. It may
  // wait for an ejection.
  Xjob<bool> finish(const Task& task, Progress progress);
  // Waits until a flush may be acknowledged, in the same way.
  Xjob<bool> finish_flush();

  // Records that the backend must delete the key before this proxy agrees to its return.
  void invalidate_later(BackendId backend, const Task& task);

 private:
  using Backends = decltype(Progress::done);

  Backends missing_backends(const Task& task, Progress& progress) const;
  bool await_ejection(BackendId backend);
  Xjob<bool> erase(const Task& task, BackendId backend);

  BackendSet& backends_;
  ConnectionPool& pool_;
  xseg::Loop& loop_;
  // Invalidations that are already recorded, so that a hot key is not recorded at each write.
  RecentKeys invalidated_;
};

}  // namespace proxy
