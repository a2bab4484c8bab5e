#pragma once

#include <chrono>
#include <string>

namespace bench {

constexpr uint64_t kMostRequests = 1'000'000'000'000'000;
constexpr std::chrono::hours kLongestRun{24 * 365};

// How a workload is sent.
struct Settings {
  std::string segment;
  std::string target;
  unsigned threads;
  uint32_t depth;     // Requests in flight from each thread.
  size_t value_size;  // Or a block's.
  // For requests on objects, where a workload's keys are blocks. Zero for items.
  uint32_t blocks_per_object = 0;
  bool forces_unit_access = false;
  // It ends at whichever comes first.
  uint64_t count = kMostRequests;
  std::chrono::microseconds time = kLongestRun;
  bool fills = true;
  bool verifies = false;
};

}  // namespace bench
