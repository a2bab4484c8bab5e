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

// The fields of an object, by name: as they were stored, and with the changes made since.
//
// The stored bytes are searched where they lie, so to find one field of many takes no decoding.
// Numbers are little-endian:
//   "SKO", the version (1 byte), the number of fields (4), and an XXH3-64 of all that follows,
//   seeded with that number (8);
//   where each field ends, counted from the first (4 each);
//   the fields, in the order of their names: the name's size (1), the name, and the value.
//
// A view is good until the next call that is not const.
class Document {
 public:
  static constexpr uint8_t kVersion = 1;
  static constexpr size_t kLongestName = UINT8_MAX;

  enum class Flaw : uint8_t { kNone, kDamaged, kOtherVersion };
  struct Field {
    std::string_view name;
    std::string_view value;
  };

  // For one that is still empty, which it stays if there is a flaw. Any bytes are safe.
  Flaw open(std::string_view bytes);

  size_t count() const { return totals_.count; }
  // What `write` takes.
  size_t size() const { return kHeaderBytes + totals_.count * kEndBytes + totals_.field_bytes; }
  // The memory that the changes take, roughly.
  size_t change_bytes() const { return change_bytes_; }

  std::optional<std::string_view> find(std::string_view name) const;
  // The first field with a greater name. No name is empty.
  std::optional<Field> after(std::string_view name) const;
  // With no value, it removes the field.
  void put(std::string_view name, std::optional<std::string_view> value);

  // These end the changes since the last of them. `keep` says whether there were any.
  bool keep();
  void undo();

  void write(std::span<char> room) const;
  std::string to_bytes() const;
  // Merges the changes, which must all be kept, into the stored bytes.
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
    size_t place = 0;       // Of the first stored field whose name is not less.
    bool replaces = false;  // That field has the same name.
    bool is_kept = true;    // Otherwise `undos_` has it.
  };
  struct Undo {
    Change* change;
    std::optional<std::string> value;
  };

  size_t start_of(size_t place) const;
  std::string_view stored_fields(size_t first, size_t end) const;
  Field stored(size_t place) const;
  size_t place_for(std::string_view name) const;
  std::optional<std::string_view> stored_value(size_t place, std::string_view name) const;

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
