#pragma once

#include "peers/proxy/backend_client.hpp"

namespace proxy {

// Keeps the copies of one thread's keys equal. The caller has the key's turn throughout, so nobody
// sees a state that only some of the holders have.
//
// A write runs on the first holder that is up, its leader, and what that leaves is copied to the
// rest. If the leader fails, it owes a delete of the key, which undoes whatever it did. So the
// write can run again on the next, and still takes effect once.
class Replication {
 public:
  Replication(BackendSet& backends, ConnectionPool& pool, BackendClient& client, xseg::Loop& loop,
              unsigned thread);

  // `value` keeps the result's. The status is kUnavailable if no holder has run it.
  Xjob<xseg::Result> write(const Task& task, std::string& value);

  // Whether a holder is being refilled, and has not been checked for this key of late.
  bool needs_refill(const Holders& holders, uint64_t hash) const {
    const auto is_due = [this](BackendId backend) { return is_refilled(backend); };
    return std::ranges::any_of(holders, is_due) && !checked_.has(hash, pool_.snapshot().version);
  }
  // Copies the key to the holders that are being refilled and lack it. The task is ready
  // afterwards.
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
  // These give the first error, which `value` keeps, or kOk.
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
