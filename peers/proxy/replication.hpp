#pragma once

#include "peers/proxy/copier.hpp"

namespace proxy {

// Runs one thread's writes to keys that have several holders. The caller holds the key's turn, but
// other proxies may write the same key at the same time. A write has these steps:
//  1. It takes a Token from each replica. A delete needs none.
//  2. It runs on the leader, which so puts all proxies' writes in order.
//  3. The resulting item is stored on each replica, with its token.
//  4. The Invalidator removes the key from all other backends that may have it.
//
// If the leader fails, it is ejected with a pending invalidation of the key, which undoes whatever
// it did. The write is then retried on the next leader, unless it might take effect twice.
class Replication {
 public:
  Replication(BackendSet& backends, ConnectionPool& pool, BackendClient& client,
              Invalidator& invalidator, Copier& copier, xseg::Loop& loop, unsigned thread);

  // The result's value is stored in `value`. The status is kUnavailable if no holder ran the write.
  Xjob<xseg::Result> write(Task& task, std::string& value);

 private:
  using Tokens = std::vector<Token>;

  // One try of a write.
  struct Attempt {
    Task task;
    Leader leader;
    std::string& value;
    Tokens tokens{};
    Progress progress{leader};
    bool has_changed = true;  // False if the write has left the leader's item as it was.
  };

  auto free_intent() {
    return freed_.until([this] { return !free_intents_.empty(); });
  }
  // Takes one of the record's write intents, of which one must be free. Releasing is not left to a
  // destructor, so that a job that is destroyed in mid-write leaves its intent in the record.
  WriteIntent& take_intent();
  void release_intent(WriteIntent& intent);

  Xjob<xseg::Result> write_with_retries(Task& task, std::string& value, WriteIntent& intent);
  Xjob<bool> eject_leader(const Task& task, Leader leader);
  Xjob<xseg::Status> prepare(Attempt& attempt, const std::optional<Tokens>& earlier);
  Xjob<> take_tokens(Attempt& attempt);
  Xjob<> remove_placeholder(const Attempt& attempt, xseg::Result& look);
  Xjob<> translate_replica_cas(Attempt& attempt);
  xseg::Status translate_stale_cas(Attempt& attempt, const xseg::Result& look) const;
  Xjob<xseg::Result> run_and_copy(Attempt& attempt);
  Xjob<xseg::Status> copy_to_replicas(Attempt& attempt, xseg::Command command, std::string& error);

  BackendSet& backends_;
  ConnectionPool& pool_;
  BackendClient& client_;
  Invalidator& invalidator_;
  Copier& copier_;
  xseg::Loop& loop_;
  std::vector<WriteIntent*> free_intents_;
  xtypes::Xwaitq freed_;
};

}  // namespace proxy
