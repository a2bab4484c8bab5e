#pragma once

#include <atomic>
#include <cstdint>
#include <vector>

namespace cached {

// Tells which items on flash are read often enough to come back to memory. It remembers when some
// keys were last read, on a clock that counts the bytes of all reads. Any thread may call.
class ReadHistory {
 public:
  // Records a read. Returns whether the key was read before, within the last `window_bytes`.
  bool note_read(uint64_t hash, uint64_t bytes, uint64_t window_bytes) {
    const uint64_t now = clock_.fetch_add(bytes, std::memory_order_relaxed) >> kUnitShift;
    const uint64_t tag = hash >> 32;
    const uint64_t last = reads_[hash % reads_.size()].exchange(
        tag << 32 | static_cast<uint32_t>(now), std::memory_order_relaxed);
    return last >> 32 == tag && static_cast<uint32_t>(now - last) <= window_bytes >> kUnitShift;
  }

 private:
  static constexpr unsigned kUnitShift = 12;

  std::atomic<uint64_t> clock_{0};
  std::vector<std::atomic<uint64_t>> reads_ = std::vector<std::atomic<uint64_t>>(size_t{1} << 16);
};

}  // namespace cached
