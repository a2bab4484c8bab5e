#pragma once

// The states of items, on their way from one store to another, perhaps of another host, by the ops
// of replication.hpp. Numbers are little-endian.

#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "xseg/command.hpp"

namespace items {

// Keys, each after a byte with its size.
class KeyList {
 public:
  void add(std::string_view key);
  void clear() { bytes_.clear(); }
  std::string_view bytes() const { return bytes_; }

  // It stops when `visit` says false, or at what is no key.
  static void read(std::string_view bytes, const std::function<bool(std::string_view)>& visit);

 private:
  std::string bytes_;
};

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

// A heading, and then states, each with its key and value.
class StatePage {
 public:
  static constexpr uint8_t kFormat = 1;

  struct Heading {
    xseg::Seconds now = 0;
    uint64_t highest_cas = 0;  // That the store had issued.
  };

  // What a page with only this state takes.
  static size_t bytes_for(size_t key_size, size_t value_size);

  // There must be room for a state with no value.
  explicit StatePage(std::span<char> room);

  // Where its value goes, or nothing if it does not fit.
  std::optional<std::span<char>> add(const State& state);
  size_t states() const { return states_; }
  size_t size() const { return used_; }
  std::string_view finish(const Heading& heading);

  // These take bytes that start with a page. The first gives nothing if that is malformed, and the
  // others then must not be called.
  static std::optional<Heading> check(std::string_view bytes);
  static xseg::Seconds time_of(std::string_view bytes);
  static void read(std::string_view bytes,
                   const std::function<void(const State&, std::string_view value)>& visit);

 private:
  std::span<char> room_;
  size_t used_;
  size_t states_ = 0;
};

}  // namespace items
