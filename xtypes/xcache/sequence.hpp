#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>

namespace xtypes {

// The writer's side of a shard's sequence lock. reader.hpp says which changes need it.
//
// The counter is in the cache's memory. It is odd while a change is under way, and stays odd if the
// writer is killed meanwhile. A counter of zero belongs to a cache that is being formatted.
class Sequence {
 public:
  // Makes readers discard what they read during its lifetime. Changes may overlap.
  class Change {
   public:
    explicit Change(Sequence& sequence) : sequence_(sequence) {
      if (sequence_.changes_++ == 0) begin_change(sequence_.counter_);
    }
    Change(const Change&) = delete;
    Change& operator=(const Change&) = delete;
    ~Change() {
      if (--sequence_.changes_ == 0) end_change(sequence_.counter_);
    }

   private:
    Sequence& sequence_;
  };

  // The shard is being opened, and readers are kept out until `open`.
  explicit Sequence(uint64_t& counter) : counter_(counter) {}

  // These two are for a counter that has no Sequence.
  static void begin_change(uint64_t& counter) {
    const std::atomic_ref shared(counter);
    shared.store(shared.load(std::memory_order_relaxed) | 1, std::memory_order_relaxed);
    // A reader that sees any later store also sees the odd counter.
    std::atomic_thread_fence(std::memory_order_release);
  }
  static void end_change(uint64_t& counter, uint64_t least = 0) {
    const std::atomic_ref shared(counter);
    shared.store(std::max((shared.load(std::memory_order_relaxed) | 1) + 1, least),
                 std::memory_order_release);
  }
  // Lets readers in. The counter goes on from at least twice `time`, so that a value from before a
  // formatting does not come again.
  void open(uint64_t time) {
    --changes_;
    end_change(counter_, 2 * time);
  }
  // Makes the readers that have begun discard what they read.
  void advance() { const Change change(*this); }

 private:
  uint64_t& counter_;
  unsigned changes_ = 1;
};

}  // namespace xtypes
