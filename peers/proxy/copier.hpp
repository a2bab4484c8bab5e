#pragma once

#include "peers/proxy/invalidator.hpp"

namespace proxy {

// A replica's CAS for a key, taken before the leader is written or read. A copy that is stored with
// it cannot replace a later write, from whichever proxy.
struct Token {
  BackendId backend = 0;
  // kOk, kNotFound if there is nothing to compare with, or a status that `is_lost`.
  xseg::Status status = xseg::Status::kNotFound;
  uint64_t cas = 0;
  bool is_own_placeholder = false;
};

// Copies one thread's items from their leaders to their replicas.
class Copier {
 public:
  Copier(ConnectionPool& pool, BackendClient& client, Invalidator& invalidator, xseg::Loop& loop);

  // Puts a placeholder on a replica that lacks the key, or with `replaces` on any.
  Xjob<Token> take_token(const Task& task, BackendId replica, bool replaces);
  // The result's value is valid as a BackendCall's.
  Xjob<xseg::Result> read_item(const Task& task, BackendId backend);
  // The command that gives a replica this item, or that deletes the key if it cannot be copied.
  static xseg::Command copy_of(std::string_view key, const xseg::Result& item);

  // Runs a kSet or a kDelete on the token's replica. After a conflict it copies the leader's item
  // instead. Returns
  //  - kOk if the replica is now at least as new as the leader was,
  //  - kUnavailable if the replica was lost,
  //  - kOutcomeUnknown if the leader was lost or replaced,
  //  - or the replica's refusal, whose text is stored in `error`.
  Xjob<xseg::Status> copy(const Task& task, Leader leader, Token token, xseg::Command command,
                          std::string& error);

  // Whether a replica is being refilled, and was not recently checked for this key.
  bool needs_refill(const Holders& holders, uint64_t hash) const;
  // Copies the key to the replicas that lack it, if they are being refilled or are in this zone.
  Xjob<> refill(const Task& task);
  // Whether to refill a key that the replica in this zone has missed. It says yes once a second.
  bool should_repair(uint64_t hash);

 private:
  Xjob<bool> still_leads(const Task& task, Leader leader);
  Xjob<xseg::Status> store(BackendId replica, xseg::Command command, std::string& error);
  Xjob<> refill_replica(const Task& task, Leader leader, BackendId replica);

  ConnectionPool& pool_;
  BackendClient& client_;
  Invalidator& invalidator_;
  xseg::Loop& loop_;
  RecentKeys checked_;
};

}  // namespace proxy
