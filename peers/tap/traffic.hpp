#pragma once

#include "peers/tap/sketch.hpp"
#include "xseg/segment.hpp"

namespace tap {

// What one thread has seen.
class Traffic {
 public:
  // `seed` is for the hash of prefixes.
  Traffic(char delimiter, uint64_t seed) : delimiter_(delimiter), seed_(seed) {}

  // `tally` is of one request.
  void add(xseg::KeyHash hash, std::string_view key, const Tally& tally) {
    total_ += tally;
    keys_.add(raw(hash), key, tally);
    if (const size_t end = key.find(delimiter_); end != std::string_view::npos) {
      const std::string_view prefix = key.substr(0, end);
      prefixes_.add(xseg::hash_key(prefix, seed_), prefix, tally);
    } else {
      unprefixed_ += tally;
    }
  }

  const Tally& total() const { return total_; }
  // Of the keys that have no delimiter.
  const Tally& unprefixed() const { return unprefixed_; }
  const Sketch& keys() const { return keys_; }
  const Sketch& prefixes() const { return prefixes_; }

 private:
  char delimiter_;
  uint64_t seed_;
  Tally total_;
  Tally unprefixed_;
  Sketch keys_;
  Sketch prefixes_;
};

}  // namespace tap
