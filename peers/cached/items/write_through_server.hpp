#pragma once

#include <atomic>
#include <unordered_set>

#include "peers/cached/items/item_server.hpp"
#include "xtypes/xworkq.hpp"

namespace cached {

// Detects that a flush ran while a request was at the store. The reply to such a request may
// be from before the flush, so it must not be cached. Any thread may call.
class FlushTracker {
 public:
  void begin() { state_ += kOneBegun + 1; }
  void end() { --state_; }
  // Take a snapshot before asking the store, and pass it to `has_flushed_since` with the reply.
  uint64_t snapshot() const { return state_; }
  bool has_flushed_since(uint64_t before) const {
    return before % kOneBegun != 0 || before != state_;
  }

 private:
  static constexpr uint64_t kOneBegun = uint64_t{1} << 32;

  // The high half counts the flushes that have begun, and the low half those still running.
  std::atomic<uint64_t> state_{0};
};

// One thread of an item cache that holds copies of the next port's items: a write-through cache
// in front of a store, or a near cache in front of a proxy.
//
// The next port is the authority, and runs every command that misses or changes an item. The copy
// is dropped before the command is forwarded, and made again from the reply. So a kill at any point
// leaves either no copy or a correct one. Later requests on the key wait, and then find that copy.
//
// So the requests that one thread gets take effect as if in the order of their arrival, however
// long each is at the next port. To keep that true for direct reads, no copy is made while a write
// of its key waits.
class WriteThroughServer : public ItemServer {
 public:
  WriteThroughServer(const SharedItems& items, FlushTracker& flushes, unsigned thread)
      : ItemServer(items, thread), flushes_(flushes) {}

  void on_start() override;
  void on_return(xseg::Request reply) override;
  bool is_finished() const override { return !loop().has_jobs(); }
  void on_bypassed() override;

 protected:
  void serve_items(std::span<xseg::Request> requests) override;
  void serve_other(xseg::Request request) override;

 private:
  bool is_near() const { return shared().near_cache_ttl != 0; }
  // Waits for earlier requests on the key, forwards this one, and caches the item in the reply.
  xseg::Xjob<> ask_store(xseg::Request request);
  xseg::Xjob<> flush_items(xseg::Request request);

  FlushTracker& flushes_;
  std::optional<xtypes::Xworkq> turns_;  // Orders the requests on each key.
  std::unordered_multiset<uint64_t>
      waiting_writes_;  // The hashes of writes that wait for their turn.
};

}  // namespace cached
