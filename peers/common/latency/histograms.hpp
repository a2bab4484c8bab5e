#pragma once

// The latency histograms of a port's commands, in the segment's file PORT.latency.
//
// Invariants:
//  1. The file has a row for each thread number. Rows are added, and never reset or removed, so the
//     counts last as long as the port, whichever of its runs die.
//  2. Every change is one atomic addition, since an old and a new run share rows in a take-over.
//  3. A histogram's count is the sum of its buckets. Its total time may lack the latest addition.

#include <algorithm>
#include <array>
#include <atomic>
#include <numeric>
#include <optional>
#include <string_view>

#include "xseg/ids.hpp"
#include "xseg/state_file.hpp"

namespace latency {

enum class Kind : uint8_t { kGet, kStore, kDelete, kArithmetic, kTouch, kOther };
constexpr auto kKindNames =
    std::to_array<std::string_view>({"get", "store", "delete", "arithmetic", "touch", "other"});
constexpr size_t kKinds = kKindNames.size();

// The inclusive upper bounds of the buckets. One more bucket has no bound.
constexpr auto kBoundsUs = std::to_array<uint32_t>(
    {10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10'000, 25'000, 50'000, 100'000, 250'000, 500'000,
     1'000'000, 2'500'000, 5'000'000, 10'000'000});
constexpr size_t kBuckets = kBoundsUs.size() + 1;

constexpr size_t bucket_of(uint32_t time_us) {
  size_t bucket = 0;
  while (bucket < kBoundsUs.size() && time_us > kBoundsUs[bucket]) ++bucket;
  return bucket;
}

// One thread's histograms.
struct alignas(xseg::kLineBytes) Row {
  struct Cells {
    std::atomic<uint64_t> sum_us;
    std::array<std::atomic<uint64_t>, kBuckets> buckets;
  };

  // Counts some commands that each took this long.
  void add(size_t kind, uint32_t time_us, uint64_t commands) {
    kinds[kind].buckets[bucket_of(time_us)].fetch_add(commands, std::memory_order_relaxed);
    kinds[kind].sum_us.fetch_add(commands * time_us, std::memory_order_relaxed);
  }

  std::array<Cells, kKinds> kinds;
};
static_assert(sizeof(Row) == 1024);

// The start of the file. The rows follow it.
struct alignas(xseg::kLineBytes) FileHeader {
  static constexpr uint64_t kMagic = 0x434e'5441'4c59'4b53;  // "SKYLATNC"
  static constexpr uint32_t kVersion = 1;

  xseg::FileStamp stamp;
};
static_assert(sizeof(FileHeader) == 64);

// The file, for the run that counts.
class File {
 public:
  // Opens or makes the port's file, with a row for each thread. Throws xseg::Error if it has
  // another version, or /dev/shm is full.
  File(const xseg::Directory& directory, std::string_view port, unsigned threads);

  Row& row(unsigned thread) const;

 private:
  xseg::Mapping mapping_;
};

// A snapshot of one kind's histogram.
struct Histogram {
  uint64_t count() const { return std::accumulate(buckets.begin(), buckets.end(), uint64_t{0}); }

  std::array<uint64_t, kBuckets> buckets{};  // Not cumulative.
  uint64_t sum_us = 0;
};
using Histograms = std::array<Histogram, kKinds>;  // By Kind.

// Returns a port's histograms, summed over its threads. Any process may call it, without a lock.
// Returns nothing if the port has no such file, or one that this program cannot read.
std::optional<Histograms> histograms_of(const xseg::Directory& directory, std::string_view port);

}  // namespace latency
