#include "peers/common/item_log/record.hpp"

#include <boost/endian/arithmetic.hpp>

#include "peers/common/bytes/layout.hpp"
#include "xseg/segment.hpp"

namespace item_log {
namespace {

using boost::endian::little_uint32_t;

struct Header {
  static constexpr uint8_t kTombstone = 0x80;

  little_uint32_t head_checksum;  // Of the rest of the header, and the key.
  little_uint32_t value_checksum;
  boost::endian::little_uint64_t cas;
  little_uint32_t value_size;
  little_uint32_t flags;
  little_uint32_t expiry;
  little_uint32_t last_access;
  uint8_t key_size;
  uint8_t marks;  // With kTombstone.
};
static_assert(sizeof(Header) == kHeaderBytes);

uint32_t checksum_of(std::string_view bytes, uint64_t salt) {
  return static_cast<uint32_t>(xseg::hash_key(bytes, salt));
}

uint32_t head_checksum_of(const char* record, uint64_t salt) {
  constexpr size_t kSkipped = sizeof(Header::head_checksum);
  const auto key_size = static_cast<uint8_t>(record[offsetof(Header, key_size)]);
  return checksum_of({record + kSkipped, kHeaderBytes - kSkipped + key_size}, salt);
}

}  // namespace

void seal(std::span<char> record, const Head& head, uint64_t salt) {
  const std::span<char> value = value_room(record, head);
  const Header header{
      .head_checksum = 0,
      .value_checksum = checksum_of({value.data(), value.size()}, 0),
      .cas = head.cas,
      .value_size = static_cast<uint32_t>(head.value_size),
      .flags = head.flags,
      .expiry = head.expiry,
      .last_access = head.last_access,
      .key_size = static_cast<uint8_t>(head.key.size()),
      .marks = static_cast<uint8_t>(head.marks | (head.is_tombstone ? Header::kTombstone : 0))};
  std::memcpy(record.data(), &header, sizeof header);
  head.key.copy(&record[kHeaderBytes], head.key.size());
  resalt(record, salt);
}

void resalt(std::span<char> record, uint64_t salt) {
  const little_uint32_t checksum = head_checksum_of(record.data(), salt);
  std::memcpy(record.data(), &checksum, sizeof checksum);
}

std::optional<Head> read_head(std::string_view bytes, uint64_t salt) {
  if (bytes.size() < kHeaderBytes) return std::nullopt;
  const auto header = bytes::read<Header>(bytes);
  if (header.key_size == 0 || bytes.size() < kHeaderBytes + header.key_size ||
      header.head_checksum != head_checksum_of(bytes.data(), salt)) {
    return std::nullopt;
  }
  return Head{.key = bytes.substr(kHeaderBytes, header.key_size),
              .value_size = header.value_size,
              .cas = header.cas,
              .flags = header.flags,
              .expiry = header.expiry,
              .last_access = header.last_access,
              .marks = static_cast<uint8_t>(header.marks & ~Header::kTombstone),
              .is_tombstone = (header.marks & Header::kTombstone) != 0};
}

std::optional<std::string_view> read_value(std::string_view bytes, const Head& head) {
  if (bytes.size() < head.record_bytes()) return std::nullopt;
  const std::string_view value = bytes.substr(kHeaderBytes + head.key.size(), head.value_size);
  if (bytes::read<Header>(bytes).value_checksum != checksum_of(value, 0)) return std::nullopt;
  return value;
}

}  // namespace item_log
