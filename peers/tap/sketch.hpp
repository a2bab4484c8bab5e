#pragma once

#include <algorithm>
#include <vector>

#include "peers/tap/tally.hpp"
#include "xseg/ids.hpp"
#include "xseg/limits.hpp"

namespace tap {

// Finds the most frequent names of a stream, in fixed memory and time for each request.
//
// It is Space-Saving (Metwally, Agrawal and El Abbadi), run apart in each of many buckets of eight.
// A name that is not in its bucket takes the place of the one with the lowest ceiling, and goes on
// from that ceiling. Names with equal hashes are one name.
//
// Invariants:
//  1. An entry's tally is exact for the time since its name last came in.
//  2. No name has been added more often than `ceiling` says.
//  3. A bucket's ceilings add up to the requests that it has had. So the lowest is at most an
//     eighth of them, and that bounds both what a tally lacks and the count of a name that is out.
class Sketch {
 public:
  static constexpr size_t kBuckets = 128;
  static constexpr size_t kWays = 8;

  // `tally` is of one request. The low bits of the hash choose the bucket.
  void add(uint64_t hash, std::string_view name, const Tally& tally) {
    Bucket& bucket = buckets_[hash % kBuckets];
    const size_t way = bucket.way_for(hash);
    Entry& entry = entries_[hash % kBuckets * kWays + way];
    if (bucket.ceilings[way]++ != 0 && bucket.hashes[way] == hash) {
      entry.tally += tally;
    } else {
      bucket.hashes[way] = hash;
      entry.tally = tally;
      entry.name_size = static_cast<uint8_t>(name.copy(entry.name.data(), entry.name.size()));
    }
  }

  uint64_t ceiling(uint64_t hash) const {
    const Bucket& bucket = buckets_[hash % kBuckets];
    return bucket.ceilings[bucket.way_for(hash)];
  }

  // Calls `visit(hash, name, tally)` for each name that is in.
  template <typename Visit>
  void for_each(Visit visit) const {
    for (size_t i = 0; i < entries_.size(); ++i) {
      const Entry& entry = entries_[i];
      if (entry.tally.count == 0) continue;
      visit(buckets_[i / kWays].hashes[i % kWays],
            std::string_view(entry.name.data(), entry.name_size), entry.tally);
    }
  }

 private:
  struct alignas(xseg::kLineBytes) Bucket {
    // The way that has the hash, or else the one with the lowest ceiling. It is written to need no
    // branch, since none could be predicted.
    size_t way_for(uint64_t hash) const {
      uint64_t best = UINT64_MAX;
      for (size_t way = 0; way < kWays; ++way) {
        const uint64_t unless_found = -static_cast<uint64_t>(hashes[way] != hash);
        best = std::min(best, ((ceilings[way] + 1) & unless_found) * kWays + way);
      }
      return best % kWays;
    }

    std::array<uint64_t, kWays> hashes{};
    std::array<uint64_t, kWays> ceilings{};
  };

  struct alignas(xseg::kLineBytes) Entry {
    Tally tally;
    uint8_t name_size = 0;
    std::array<char, xseg::limits::kKeyBytes> name{};
  };

  std::vector<Bucket> buckets_{kBuckets};
  std::vector<Entry> entries_{kBuckets * kWays};
};

}  // namespace tap
