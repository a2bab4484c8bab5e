#include "peers/filed/items/summary.hpp"

#include <array>
#include <bit>

#include "peers/common/bytes/layout.hpp"
#include "xseg/segment.hpp"

namespace filed {
namespace {

struct StoredEntry {
  static constexpr uint32_t kTombstone = 1U << 31;

  uint32_t checksum_with(uint64_t salt) const {
    const std::string_view fields =
        bytes::bytes_of(*this).substr(0, offsetof(StoredEntry, checksum));
    return static_cast<uint32_t>(xseg::hash_key(fields, salt));
  }

  uint32_t hash_low;
  uint32_t hash_high;
  uint32_t size;  // With kTombstone.
  xseg::Seconds expiry;
  uint32_t checksum;
};
static_assert(sizeof(StoredEntry) == kSummaryEntryBytes &&
              std::endian::native == std::endian::little);

constexpr uint64_t kEntriesInPiece = 1 << 15;

}  // namespace

void append_summary_entry(std::string& bytes, const Entry& entry, uint64_t salt) {
  StoredEntry stored{static_cast<uint32_t>(entry.hash), static_cast<uint32_t>(entry.hash >> 32),
                     entry.size | (entry.is_tombstone ? StoredEntry::kTombstone : 0), entry.expiry,
                     0};
  stored.checksum = stored.checksum_with(salt);
  bytes += bytes::bytes_of(stored);
}

std::optional<Entry> SummaryReader::at(uint64_t number) {
  if (number >= count_) return std::nullopt;
  if (number < first_ || number >= first_ + piece_.size() / kSummaryEntryBytes) {
    first_ = number;
    piece_.resize(std::min(kEntriesInPiece, count_ - first_) * kSummaryEntryBytes);
    if (file_.read(first_ * kSummaryEntryBytes, piece_) != Status::kOk)
      piece_.assign(piece_.size(), '\0');
  }
  const auto stored = bytes::read<StoredEntry>(piece_, (number - first_) * kSummaryEntryBytes);
  if (stored.size == 0 || stored.checksum != stored.checksum_with(salt_ + number))
    return std::nullopt;
  return Entry{.hash = uint64_t{stored.hash_high} << 32 | stored.hash_low,
               .size = stored.size & ~StoredEntry::kTombstone,
               .expiry = stored.expiry,
               .is_tombstone = (stored.size & StoredEntry::kTombstone) != 0};
}

}  // namespace filed
