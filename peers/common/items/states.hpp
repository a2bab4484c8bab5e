#pragma once

// The formats in which the ops of replication.hpp carry keys and items from one cache to another,
// which may be on another host. Numbers are little-endian.

#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "xseg/command.hpp"

namespace items {

// Builds or reads a list of keys, in which each key follows one byte with its size.
class KeyList {
 public:
  void add(std::string_view key);
  std::string_view bytes() const { return bytes_; }

  // Calls `visit` for each key. Stops when `visit` returns false, or at the first malformed entry.
  static void read(std::string_view bytes, const std::function<bool(std::string_view)>& visit);

 private:
  std::string bytes_;
};

// Everything about an item but its value. `is_absent` says that the key has no item.
struct State {
  std::string_view key;
  bool is_absent = false;
  size_t value_size = 0;
  uint32_t flags = 0;
  xseg::Seconds expiry = xseg::kNever;
  xseg::Seconds last_access = 0;
  uint64_t cas = 0;
  uint8_t marks = 0;
  uint8_t reads = 0;
};

// Builds or reads a page of items: a heading, and then each item's State, key and value.
class StatePage {
 public:
  static constexpr uint8_t kFormat = 1;

  struct Heading {
    xseg::Seconds now = 0;     // When the page was made, on the sender's clock.
    uint64_t highest_cas = 0;  // At least that of each item. The receiver issues only higher ones.
  };

  // The size of a page that holds one item of these sizes.
  static size_t bytes_for(size_t key_size, size_t value_size);

  // Starts a page in `room`, which must hold at least `bytes_for` the longest key and no value.
  explicit StatePage(std::span<char> room);

  // Appends a state, and returns where the caller must write its value. Returns nothing if the item
  // does not fit.
  std::optional<std::span<char>> add(const State& state);
  size_t states() const { return states_; }
  // Writes the heading, and returns the whole page.
  std::string_view finish(const Heading& heading);

  // Validates the page at the start of `bytes`, which may be followed by other data. Returns
  // nothing if the page is malformed.
  static std::optional<Heading> check(std::string_view bytes);
  // `time_of` and `read` need a page that `check` has accepted. `time_of` returns Heading::now.
  static xseg::Seconds time_of(std::string_view bytes);
  static void read(std::string_view bytes,
                   const std::function<void(const State&, std::string_view value)>& visit);

 private:
  std::span<char> room_;
  size_t used_;
  size_t states_ = 0;
};

}  // namespace items
