#pragma once

#include "peers/tap/sketch.hpp"
#include "peers/tap/sources.hpp"
#include "xseg/segment.hpp"

namespace tap {

// The requests that one thread has seen: in total, by key, by key prefix, and by client. It is
// aligned so that two threads never write to one cache line.
struct alignas(xseg::kLineBytes) Traffic {
  // Counts one request. `hash` is the key's.
  void add(xseg::KeyHash hash, std::string_view key, const Counts& counts) {
    total += counts;
    keys.add(raw(hash), key, counts);
    if (const size_t end = key.find(delimiter); end != std::string_view::npos) {
      const std::string_view prefix = key.substr(0, end);
      prefixes.add(xseg::hash_key(prefix, seed), prefix, counts);
    } else {
      unprefixed += counts;
    }
  }
  // Counts the same request for its source.
  void add(const Source& source, const Counts& counts) {
    clients.add(xseg::hash_key(source.client(), seed), source.client(), counts);
    connections.add(xseg::hash_key(source.connection(), seed), source.connection(), counts);
  }

  char delimiter;  // Ends a key's prefix.
  uint64_t seed;   // For hashing prefixes and sources.
  Counts total{};
  Counts unprefixed{};  // Of the keys that have no delimiter.
  Sketch keys{};
  Sketch prefixes{};
  Sketch clients{};
  Sketch connections{};
};

}  // namespace tap
