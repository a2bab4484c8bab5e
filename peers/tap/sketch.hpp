#pragma once

#include <algorithm>
#include <vector>

#include "peers/tap/counts.hpp"
#include "xseg/ids.hpp"
#include "xseg/limits.hpp"

namespace tap {

// Finds the most frequent names in a stream, with fixed memory and fixed time for each request.
//
// The algorithm is Space-Saving (Metwally, Agrawal and El Abbadi), run separately in each of 128
// buckets of eight entries. Each entry has an upper bound on its name's true count. A name that is
// not in its bucket replaces the entry with the lowest bound, and inherits that bound. Names with
// equal hashes count as one name.
//
// Invariants:
//  1. An entry's counts are exact for the time since its name last entered the sketch.
//  2. No name has been added more often than `upper_bound` says.
//  3. A bucket's bounds add up to the requests that the bucket has had. So its lowest bound is at
//     most an eighth of those requests. That limits both what an entry's counts have missed, and
//     the true count of any name that has no entry.
class Sketch {
 public:
  static constexpr size_t kBuckets = 128;
  static constexpr size_t kWays = 8;

  // Counts one request. The low bits of the hash choose the bucket.
  void add(uint64_t hash, std::string_view name, const Counts& counts) {
    Bucket& bucket = buckets_[hash % kBuckets];
    const size_t way = bucket.way_for(hash);
    Entry& entry = entries_[hash % kBuckets * kWays + way];
    if (bucket.upper_bounds[way]++ != 0 && bucket.hashes[way] == hash) {
      entry.counts += counts;
    } else {
      bucket.hashes[way] = hash;
      entry.counts = counts;
      entry.name_size = static_cast<uint8_t>(name.copy(entry.name.data(), entry.name.size()));
    }
  }

  // The most times that the name with this hash can have been added, whether or not it has an
  // entry.
  uint64_t upper_bound(uint64_t hash) const {
    const Bucket& bucket = buckets_[hash % kBuckets];
    return bucket.upper_bounds[bucket.way_for(hash)];
  }

  // Calls `visit(hash, name, counts)` for each name that has an entry.
  template <typename Visit>
  void for_each(Visit visit) const {
    for (size_t i = 0; i < entries_.size(); ++i) {
      const Entry& entry = entries_[i];
      if (entry.counts.count == 0) continue;
      visit(buckets_[i / kWays].hashes[i % kWays],
            std::string_view(entry.name.data(), entry.name_size), entry.counts);
    }
  }

 private:
  struct alignas(xseg::kLineBytes) Bucket {
    // Returns the way that has this hash, or else the way with the lowest bound. The code has no
    // branch, since the CPU could not predict one.
    size_t way_for(uint64_t hash) const {
      uint64_t best = UINT64_MAX;
      for (size_t way = 0; way < kWays; ++way) {
        const uint64_t unless_found = -static_cast<uint64_t>(hashes[way] != hash);
        best = std::min(best, ((upper_bounds[way] + 1) & unless_found) * kWays + way);
      }
      return best % kWays;
    }

    std::array<uint64_t, kWays> hashes{};
    std::array<uint64_t, kWays> upper_bounds{};
  };

  struct alignas(xseg::kLineBytes) Entry {
    Counts counts;
    uint8_t name_size = 0;
    std::array<char, xseg::limits::kKeyBytes> name{};
  };

  std::vector<Bucket> buckets_{kBuckets};
  std::vector<Entry> entries_{kBuckets * kWays};
};

}  // namespace tap
