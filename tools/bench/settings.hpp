#pragma once

#include <chrono>
#include <string>

namespace bench {

constexpr uint64_t kMaxRequests = 1'000'000'000'000'000;
constexpr std::chrono::hours kMaxRunTime{24 * 365};

// Where a workload is sent, with how much concurrency, and for how long.
struct Settings {
  std::string segment;
  std::string target;
  bool reads_directly = true;
  unsigned threads;
  uint32_t depth;     // Requests in flight from each thread.
  size_t value_size;  // The size of a value, or of a block.
  // In a run on objects, each key of the workload stands for one block. Zero in a run on items.
  uint32_t blocks_per_object = 0;
  bool forces_unit_access = false;
  // The run ends at whichever of these two limits comes first.
  uint64_t count = kMaxRequests;
  std::chrono::microseconds time = kMaxRunTime;
  bool fills = true;
  bool verifies = false;
};

}  // namespace bench
