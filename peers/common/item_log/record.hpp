#pragma once

// The record in which a log on disk keeps one version of an item. A store and a flash tier both use
// it, and their own versions cover it.
//
//   a header of kHeaderBytes | the key | the value
//
// The header has two checksums: one of itself and the key, and one of the value. So the start of a
// record can be trusted without reading the rest. The first is seeded with a `salt`, which the log
// derives from a random number and the record's position. So bytes that are left from an earlier
// use of the place, or that a client put in a value, never pass for a record.

#include <optional>
#include <span>
#include <string_view>

#include "xseg/command.hpp"

namespace item_log {

constexpr size_t kHeaderBytes = 34;
// The first bytes of a record that are sure to hold its header and its key.
constexpr size_t kLongestHead = kHeaderBytes + UINT8_MAX;

// Everything about a record but the bytes of its value.
struct Head {
  size_t record_bytes() const { return kHeaderBytes + key.size() + value_size; }

  std::string_view key;  // 1 to 255 bytes.
  size_t value_size = 0;
  uint64_t cas = 0;
  uint32_t flags = 0;
  xseg::Seconds expiry = xseg::kNever;
  xseg::Seconds last_access = 0;
  uint8_t marks = 0;
  bool is_tombstone = false;  // The key was deleted.
};

// Returns where the value goes in a `record` of `head.record_bytes()`.
inline std::span<char> value_room(std::span<char> record, const Head& head) {
  return record.subspan(kHeaderBytes + head.key.size(), head.value_size);
}
// Writes the header and the key of a record whose value is in its `value_room`.
void seal(std::span<char> record, const Head& head, uint64_t salt);
// Gives an intact record the salt of another position.
void resalt(std::span<char> record, uint64_t salt);

// Parses the record at the start of `bytes`, which need not include the value. Returns nothing if
// the header or the key is damaged or cut short. The key points into `bytes`.
std::optional<Head> read_head(std::string_view bytes, uint64_t salt);
// Returns the value of the record that `read_head` has accepted, or nothing if it is damaged or cut
// short.
std::optional<std::string_view> read_value(std::string_view bytes, const Head& head);

}  // namespace item_log
