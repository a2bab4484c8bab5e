#pragma once

#include "peers/proxy/backend_client.hpp"

namespace proxy {

// Keeps the replicas of one thread's keys equal. The caller holds the key's turn throughout, so no
// request sees a state that only some holders have.
//
// A write runs on the first holder that is up, its leader, and the resulting item is copied to the
// others. If the leader fails, it gets a pending invalidation of the key, which undoes whatever it
// did. So the write can be retried on the next holder, and still takes effect once.
class Replication {
 public:
  Replication(BackendSet& backends, ConnectionPool& pool, BackendClient& client, xseg::Loop& loop,
              unsigned thread);

  // Runs a write on all holders. The result's value is stored in `value`. The status is
  // kUnavailable if no holder ran the write.
  Xjob<xseg::Result> write(const Task& task, std::string& value);

  // Whether a holder is being refilled, and was not recently checked for this key.
  bool needs_refill(const Holders& holders, uint64_t hash) const {
    const auto is_due = [this](BackendId backend) { return is_refilled(backend); };
    return std::ranges::any_of(holders, is_due) && !checked_.has(hash, pool_.snapshot().version);
  }
  // Copies the key to the holders that are being refilled and lack it. The pool `is_ready` for the
  // task afterwards.
  Xjob<> refill(const Task& task);

 private:
  bool is_refilled(BackendId backend) const {
    return pool_[backend].refill_until > loop_.now() && pool_[backend].health == Health::kUp;
  }
  auto free_intent() {
    return freed_.until([this] { return !free_intents_.empty(); });
  }
  // Takes one of the record's write intents, of which one must be free. Releasing is not left to a
  // destructor, so that a job that is destroyed in mid-write leaves its intent in the record.
  WriteIntent& take_intent();
  void release_intent(WriteIntent& intent);

  Xjob<xseg::Result> write_through(const Task& task, BackendId leader, std::string& value);
  Xjob<xseg::Status> translate_stale_cas(Task& task, BackendId leader);
  Xjob<xseg::Result> read_state(const Task& task, BackendId backend);
  Xjob<> fill_until_done(const Task& task, WriteIntent& intent);
  Xjob<> fill(const Task& task, WriteIntent& intent);
  // `copy_to_all` and `copy` return kOk or the first error, whose text is stored in `value`.
  Xjob<xseg::Status> copy_to_all(const Task& task, xseg::Command command, Holders backends,
                                 std::string& value);
  Xjob<xseg::Status> copy(const Task& task, xseg::Command command, BackendId backend,
                          std::string& value);
  Xjob<> erase(const Task& task, Holders backends);

  BackendSet& backends_;
  ConnectionPool& pool_;
  BackendClient& client_;
  xseg::Loop& loop_;
  std::vector<WriteIntent*> free_intents_;
  xtypes::Xwaitq freed_;
  RecentKeys checked_;
};

}  // namespace proxy
