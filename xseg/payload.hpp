#pragma once

// Payloads: the arguments of a request, apart from its key and value. The transport never reads
// them.
//
// Each family of ops has a struct. Those for items and objects are here, and the one for
// replication is in peers/common/items/replication.hpp. Control requests have none. The rules for
// these structs:
//  1. A field has one meaning, and zero is its default.
//  2. Zero bytes at the end are not sent, and a reader takes missing bytes as zeros. So the fields
//     that most requests use come first.
//  3. A new field goes at the end, and needs no new format version. An older peer forwards it
//     unchanged. A struct can grow to Payload::kMaxBytes.

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <functional>
#include <numeric>
#include <string_view>

#include "xseg/command.hpp"

namespace xseg {

// The payload of an op on items. Command describes the fields.
struct ItemPayload {
  uint32_t options;
  Seconds expiry;
  uint32_t flags;
  Seconds refresh_before;
  uint64_t cas;
  uint64_t delta;
  uint64_t initial;
  uint64_t new_cas;
  Seconds create_expiry;
  Seconds expected_expiry;
  uint32_t expected_size;
  // Not in Command. If it is not zero, the client's login may not change every item: see
  // peers/common/acl/rights_table.hpp.
  uint32_t rights;
};

// The payload of an op on objects. Like ItemPayload, it starts with the options.
struct ObjectPayload {
  uint32_t options;
  uint32_t length;
  uint64_t offset;
};

// The bytes of any family's payload: at least one word of eight bytes, and only whole words.
class Payload {
 public:
  static constexpr size_t kWordBytes = 8;
  static constexpr size_t kMaxBytes = 128;

  // Whether it is a whole number of words, from one word up to kMaxBytes, which is a power of two.
  static constexpr bool is_valid_size(size_t bytes) {
    return ((bytes - kWordBytes) & ~(kMaxBytes - kWordBytes)) == 0;
  }
  // Reads a payload's struct from bytes that have a valid size, which need not be the struct's.
  template <typename Fields>
  static Fields read(std::string_view bytes) {
    std::array<uint64_t, sizeof(Fields) / kWordBytes> words{};
    for (size_t i = 0; i < words.size() && i * kWordBytes < bytes.size(); ++i)
      std::memcpy(&words[i], &bytes[i * kWordBytes], kWordBytes);
    return std::bit_cast<Fields>(words);
  }

  Payload() { words_.front() = 0; }
  // Copies a payload's bytes, which must have a valid size.
  explicit Payload(std::string_view bytes) : size_(bytes.size() / kWordBytes) {
    for (size_t i = 0; i < size_; ++i) std::memcpy(&words_[i], &bytes[i * kWordBytes], kWordBytes);
  }
  // Makes a payload from a family's struct.
  template <typename Fields>
  static Payload of(const Fields& fields) {
    Payload payload;
    // Most payloads end within two words. To see that at once is quicker than to trim them.
    const auto words = std::bit_cast<std::array<uint64_t, sizeof fields / kWordBytes>>(fields);
    if (std::accumulate(words.begin() + 2, words.end(), uint64_t{0}, std::bit_or()) == 0) {
      payload.assign(std::array{words[0], words[1]});
    } else {
      payload.assign(fields);
    }
    return payload;
  }

  // Returns the payload as a family's struct.
  template <typename Fields>
  Fields as() const {
    return read<Fields>(bytes());
  }
  // Overwrites the fields that this program knows, and keeps any that follow them.
  template <typename Fields>
  void assign(const Fields& fields) {
    static_assert(is_valid_size(sizeof fields) && std::has_unique_object_representations_v<Fields>);
    std::memcpy(words_.data(), &fields, sizeof fields);
    size_ = std::max(size_, sizeof fields / kWordBytes);
    while (size_ > 1 && words_[size_ - 1] == 0) --size_;
  }

  std::string_view bytes() const {
    return {reinterpret_cast<const char*>(words_.data()), size_ * kWordBytes};
  }
  // Copies the bytes out. It loops, because nearly all payloads have one or two words, and a call
  // to memcpy costs more.
  void copy_to(char* target) const {
    for (size_t i = 0; i < words_.size() && i < size_; ++i)
      std::memcpy(target + i * kWordBytes, &words_[i], kWordBytes);
  }

 private:
  size_t size_ = 1;
  std::array<uint64_t, kMaxBytes / kWordBytes> words_;  // Only the first `size_` are set.
};

// Returns a command's payload. `value_size` is the size of the request's value, which is also the
// length of a kWrite.
inline Payload payload_of(const Command& command, size_t value_size) {
  if (command.op == Op::kGet && command.options == 0) return {};
  if (is_on_objects(command.op)) {
    const auto length =
        command.op == Op::kWrite ? static_cast<uint32_t>(value_size) : command.length;
    return Payload::of(ObjectPayload{command.options, length, command.offset});
  }
  if (traits_of(command.op).family() != Family::kItems) return {};
  return Payload::of(ItemPayload{command.options, command.expiry, command.flags,
                                 command.refresh_before, command.cas, command.delta,
                                 command.initial, command.new_cas, command.create_expiry,
                                 command.expected_expiry, command.expected_size, 0});
}

// Rebuilds a command from its parts. For a family other than items and objects, the command has
// only the op, the key and the value.
inline Command command_of(Op op, Family family, std::string_view key, std::string_view value,
                          std::string_view payload) {
  if (family == Family::kObjects) {
    const auto [options, length, offset] = Payload::read<ObjectPayload>(payload);
    return {.op = op,
            .key = key,
            .value = value,
            .options = options,
            .offset = offset,
            .length = length};
  }
  if (family != Family::kItems) return {.op = op, .key = key, .value = value};
  const auto item = Payload::read<ItemPayload>(payload);
  return {.op = op,
          .key = key,
          .value = value,
          .flags = item.flags,
          .expiry = item.expiry,
          .cas = item.cas,
          .delta = item.delta,
          .options = item.options,
          .initial = item.initial,
          .create_expiry = item.create_expiry,
          .refresh_before = item.refresh_before,
          .new_cas = item.new_cas,
          .expected_expiry = item.expected_expiry,
          .expected_size = item.expected_size};
}

}  // namespace xseg
