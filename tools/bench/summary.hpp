#pragma once

#include <chrono>
#include <map>
#include <string>

#include "tools/bench/histogram.hpp"

namespace bench {

using Clock = std::chrono::steady_clock;

// The measurements of a run, or of one thread's share of it.
struct Summary {
  static constexpr int kVersion = 1;

  Summary& operator+=(const Summary& other);
  void add_errors(const Summary& other);

  uint64_t error_count() const;
  // The output with --json, and without it. Both end in a newline.
  std::string json() const;
  std::string text() const;

  Clock::time_point start = Clock::time_point::max();
  Clock::time_point end = Clock::time_point::min();
  uint64_t ops = 0;  // Replies, including errors.
  uint64_t hits = 0;
  uint64_t misses = 0;
  std::map<std::string_view, uint64_t> errors;  // By the name of a Status or a Checker error.
  std::string first_error;                      // One thread's first error, with its key.
  Histogram latency_ns;
  bool was_interrupted = false;
};

}  // namespace bench
