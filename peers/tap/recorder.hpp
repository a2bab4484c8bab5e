#pragma once

#include <chrono>
#include <mutex>
#include <vector>

#include "peers/tap/fair_mutex.hpp"
#include "peers/tap/report.hpp"

namespace tap {

// Holds the Traffic of every thread, so that any thread can report on all of them.
struct Recorder {
  Recorder(unsigned threads, const Traffic& empty, size_t rows)
      : traffic(threads, empty), mutexes(threads), top(rows) {}

  // The caller must hold none of the mutexes. Each is locked only while its Traffic is copied.
  Report report() {
    std::vector<Traffic> copies;
    copies.reserve(traffic.size());
    for (size_t thread = 0; thread < traffic.size(); ++thread) {
      const std::lock_guard lock(mutexes[thread]);
      copies.push_back(traffic[thread]);
    }
    const std::chrono::duration<double> age = std::chrono::steady_clock::now() - start;
    return Report::of(copies, top, age.count());
  }

  std::vector<Traffic> traffic;    // By thread.
  std::vector<FairMutex> mutexes;  // Each guards the Traffic of the same thread.
  size_t top;                      // The rows in each table of a report.
  std::chrono::steady_clock::time_point start = std::chrono::steady_clock::now();
};

}  // namespace tap
