#pragma once

// The keys of a simulation, which are known by their numbers.

#include <string>

#include "peers/common/ring/hash.hpp"

namespace simulation {

constexpr size_t kKeys = 12;
constexpr std::string_view kEventualPrefix = "eventual:";

constexpr bool is_eventual(size_t key) { return key < 2; }
constexpr bool is_evicted(size_t key) { return key >= kKeys - 2; }

inline std::string name_of(size_t key) {
  return std::string(is_eventual(key) ? kEventualPrefix : "") + static_cast<char>('a' + key);
}
// The prefix that is flushed for a key. That of the eventual keys also covers the key "e".
inline std::string prefix_of(size_t key) { return name_of(key).substr(0, 1); }
inline size_t key_named(std::string_view name) { return static_cast<size_t>(name.back() - 'a'); }
inline ring::Hash hash_of(size_t key) { return ring::hash_of(name_of(key)); }

}  // namespace simulation
