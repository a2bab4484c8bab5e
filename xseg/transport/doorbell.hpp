#pragma once

#include <unistd.h>

#include <array>
#include <atomic>
#include <cstdint>
#include <string>

#include "xseg/ids.hpp"

namespace xseg {

// Wakes a worker that sleeps in its event loop. A doorbell is a flag in the segment and a named
// FIFO. Every process opens the FIFO for both reading and writing, so it stays usable whoever dies.
//
// Invariants:
//  1. The sleeper sets its flag, fences, and looks for work once more before it sleeps.
//  2. A sender publishes its work, fences, and then reads the flag. By 1 and 2, either the sleeper
//     sees the work or the sender sees the flag.
//  3. Only the sleeper clears its flag, so a sender that dies halfway cannot leave it asleep for
//     good.
class Doorbell {
 public:
  // Returns the name of a worker's FIFO in the segment's folder.
  static std::string file_of(WorkerId worker) { return "doorbell-" + std::to_string(raw(worker)); }

  Doorbell(std::atomic<uint32_t>& asleep, int fifo) : asleep_(&asleep), fifo_(fifo) {}

  // Wakes the worker if it is asleep. Any thread of any process may call this, once for each batch.
  void ring() const {
    std::atomic_thread_fence(std::memory_order_seq_cst);  // Invariant 2.
    if (asleep_->load(std::memory_order_relaxed) == 0) return;
    // The write fails only if the FIFO is full, and then the sleeper is being woken anyway.
    [[maybe_unused]] const ssize_t written = ::write(fifo_, "", 1);
  }

  // The descriptor that the sleeper polls. Only the sleeper calls this and the methods below.
  int fd() const { return fifo_; }
  // Sets the flag. Look for work once more after this call, and only then sleep.
  void announce_sleep() const {
    asleep_->store(1, std::memory_order_relaxed);
    std::atomic_thread_fence(std::memory_order_seq_cst);  // Invariant 1.
  }
  void announce_waking() const { asleep_->store(0, std::memory_order_relaxed); }
  // Empties the FIFO after a wake-up.
  void drain() const {
    std::array<char, 256> rings;
    [[maybe_unused]] const ssize_t count = ::read(fifo_, rings.data(), rings.size());
  }

 private:
  std::atomic<uint32_t>* asleep_;
  int fifo_;
};

}  // namespace xseg
