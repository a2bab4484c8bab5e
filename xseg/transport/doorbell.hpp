#pragma once

#include <unistd.h>

#include <array>
#include <atomic>
#include <cstdint>
#include <string>

#include "xseg/ids.hpp"

namespace xseg {

// Wakes a worker that sleeps in its event loop: a flag in the segment, and a named FIFO that every
// user opens for reading and writing, so that it outlives any of them.
//
// Invariants:
//  1. The sleeper sets its flag, fences, and looks for work once more before it sleeps.
//  2. A ringer publishes its work, fences, and then reads the flag. By 1 and 2, either the sleeper
//     sees the work or the ringer sees the flag.
//  3. Only the sleeper clears its flag, so a ringer that dies halfway leaves nobody asleep for
//  good.
class Doorbell {
 public:
  static std::string file_of(WorkerId worker) { return "doorbell-" + std::to_string(raw(worker)); }

  Doorbell(std::atomic<uint32_t>& asleep, int fifo) : asleep_(&asleep), fifo_(fifo) {}

  // Any thread, in any process. Call it once for a batch.
  void ring() const {
    std::atomic_thread_fence(std::memory_order_seq_cst);  // Invariant 2.
    if (asleep_->load(std::memory_order_relaxed) == 0) return;
    // It fails only if the FIFO is full, and then the sleeper is being woken anyway.
    [[maybe_unused]] const ssize_t written = ::write(fifo_, "", 1);
  }

  // The rest are for the sleeper.
  int fd() const { return fifo_; }
  void announce_sleep() const {
    asleep_->store(1, std::memory_order_relaxed);
    std::atomic_thread_fence(std::memory_order_seq_cst);  // Invariant 1.
  }
  void announce_waking() const { asleep_->store(0, std::memory_order_relaxed); }
  void drain() const {
    std::array<char, 256> rings;
    [[maybe_unused]] const ssize_t count = ::read(fifo_, rings.data(), rings.size());
  }

 private:
  std::atomic<uint32_t>* asleep_;
  int fifo_;
};

}  // namespace xseg
