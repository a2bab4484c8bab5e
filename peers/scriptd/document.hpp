#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "xtypes/recycler.hpp"

namespace scriptd {

// The fields of a Lua object, by name: the stored bytes, and the changes that were made since.
//
// The stored bytes are searched in place, so finding one field of many needs no decoding. Their
// format, with little-endian numbers, is:
//   "SKO", the version (1 byte), the number of fields (4), and an XXH3-64 of all that follows,
//   seeded with that number (8);
//   the offset at which each field ends, counted from the start of the first field (4 each);
//   the fields, sorted by name: the name's size (1), the name, and the value.
//
// A view that a method returns is valid until the next call that is not const.
class Document {
 public:
  static constexpr uint8_t kVersion = 1;
  static constexpr size_t kLongestName = UINT8_MAX;

  enum class Error : uint8_t { kNone, kDamaged, kOtherVersion };
  struct Field {
    std::string_view name;
    std::string_view value;
  };

  // Loads stored bytes into an empty document, which stays empty on an error. Any bytes are safe.
  Error open(std::string_view bytes);

  size_t count() const { return totals_.count; }
  // The number of bytes that `write` writes.
  size_t size() const { return kHeaderBytes + totals_.count * kEndBytes + totals_.field_bytes; }
  // The memory that the changes take, roughly.
  size_t change_bytes() const { return change_bytes_; }

  std::optional<std::string_view> find(std::string_view name) const;
  // Returns the first field whose name is greater. No field's name is empty, so an empty name finds
  // the first field.
  std::optional<Field> after(std::string_view name) const;
  // Sets a field, or removes it if there is no value.
  void put(std::string_view name, std::optional<std::string_view> value);

  // Accepts the changes since the last `keep` or `undo`, and returns whether there were any.
  bool keep();
  // Reverts the changes since the last `keep` or `undo`.
  void undo();

  // Encodes the document with its changes. `out` must have exactly `size()` bytes.
  void write(std::span<char> out) const;
  std::string to_bytes() const;
  // Merges the changes into the stored bytes. All of them must have been accepted with `keep`.
  void compact();

 private:
  static constexpr size_t kHeaderBytes = 16;
  static constexpr size_t kEndBytes = 4;

  struct Totals {
    size_t count = 0;
    size_t field_bytes = 0;
  };
  struct Change {
    std::optional<std::string> value;
    size_t index = 0;       // Of the first stored field whose name is not less than this one.
    bool replaces = false;  // The field at `index` has the same name.
    bool is_kept = true;    // Otherwise `undos_` has the previous value.
  };
  struct Undo {
    Change* change;
    std::optional<std::string> value;
  };

  size_t start_of(size_t index) const;
  std::string_view stored_fields(size_t first, size_t end) const;
  Field stored(size_t index) const;
  size_t lower_bound(std::string_view name) const;
  std::optional<std::string_view> stored_value(size_t index, std::string_view name) const;

  std::basic_string<char, std::char_traits<char>, xtypes::Recycled<char>> bytes_;
  size_t stored_count_ = 0;
  std::map<std::string, Change, std::less<>, xtypes::Recycled<std::pair<const std::string, Change>>>
      changes_;
  std::vector<Undo, xtypes::Recycled<Undo>> undos_;
  Totals totals_;
  Totals kept_totals_;
  size_t change_bytes_ = 0;
};

}  // namespace scriptd
