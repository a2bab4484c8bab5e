#pragma once

#include "peers/cached/cached.hpp"
#include "peers/cached/objects/object_cache.hpp"

namespace cached {

// Tells whether a reply from the store may be from before a flush of all items. Any thread may
// call.
class FlushWatch {
 public:
  void begin() { state_ += kOneBegun + 1; }
  void end() { --state_; }
  // Take a mark before asking the store, and try it with the reply.
  uint64_t mark() const { return state_; }
  bool is_undisturbed(uint64_t mark) const { return mark % kOneBegun == 0 && mark == state_; }

 private:
  static constexpr uint64_t kOneBegun = uint64_t{1} << 32;  // Below it, those under way.

  std::atomic<uint64_t> state_{0};
};

// One thread of a skerry-cached that stands before a store.
//
// The store has the truth about items, and runs every command that misses or changes one. The copy
// in memory is dropped before that and made after it, so a kill at any point leaves none or a true
// one. Later requests on the key wait their turn, and then find that copy.
class Tier final : public Cached {
 public:
  // With no depot, requests on objects are passed on.
  Tier(const Shared& shared, unsigned thread, FlushWatch& flushes, Depot* depot)
      : Cached(shared, thread),
        thread_(thread),
        flushes_(flushes),
        depot_(depot),
        is_near_(shared.copy_life != 0) {}

  void on_start() override;
  void on_requests(std::span<xseg::Request> requests) override;
  bool on_turn() override;
  void on_tick() override;
  void on_stop() override;
  void on_retire() override { on_stop(); }
  bool is_finished() const override { return !loop().has_jobs(); }
  void on_bypassed() override;

 private:
  void serve_items(std::span<xseg::Request> requests) override;
  void serve_other(xseg::Request request) override;
  bool answer_from_memory(xseg::Request& request);
  Xjob<> ask_store(xseg::Request request);
  Xjob<> flush_items(xseg::Request request);

  unsigned thread_;
  FlushWatch& flushes_;
  Depot* depot_;
  bool is_near_;
  std::optional<xtypes::Xworkq> turns_;
  std::unique_ptr<ObjectCache> objects_;
};

}  // namespace cached
