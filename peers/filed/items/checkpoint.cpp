#include "peers/filed/items/checkpoint.hpp"

#include "peers/common/bytes/layout.hpp"
#include "peers/filed/disk_quota.hpp"
#include "xseg/segment.hpp"

namespace filed {
namespace {

// A copy is this header and its regions, padded to whole blocks so that one bad block spares the
// other copy. A region is its id, its count and its bitmap. All are little-endian 64-bit words.
struct CopyHeader {
  uint64_t checksum;  // Of the rest of the copy, without the padding.
  uint64_t bytes;     // With the header, and without the padding.
  uint64_t seed;
  uint64_t next_id;
};

constexpr size_t kWord = sizeof(uint64_t);

uint64_t checksum_of_copy(std::string_view copy) { return xseg::hash_key(copy.substr(kWord), 0); }

std::optional<Checkpoint> parse_copy(std::string_view copy) {
  if (copy.size() < sizeof(CopyHeader)) return std::nullopt;
  const auto header = bytes::read<CopyHeader>(copy);
  if (header.bytes < sizeof header || header.bytes > copy.size()) return std::nullopt;
  copy = copy.substr(0, header.bytes);
  if (header.checksum != checksum_of_copy(copy)) return std::nullopt;
  Checkpoint checkpoint{header.seed, header.next_id};
  for (copy.remove_prefix(sizeof header); !copy.empty();) {
    if (copy.size() < 2 * kWord) return std::nullopt;
    Checkpoint::Region region{bytes::read<uint64_t>(copy), bytes::read<uint64_t>(copy, kWord)};
    copy.remove_prefix(2 * kWord);
    if (region.count > copy.size() / kWord * 64) return std::nullopt;
    region.live.resize((region.count + 63) / 64);
    for (uint64_t& word : region.live) {
      word = bytes::read<uint64_t>(copy);
      copy.remove_prefix(kWord);
    }
    checkpoint.regions.push_back(std::move(region));
  }
  return checkpoint;
}

}  // namespace

uint64_t Checkpoint::bytes_for(size_t regions, uint64_t records) {
  return 2 * static_cast<uint64_t>(
                 DiskQuota::whole_blocks(sizeof(CopyHeader) + regions * 3 * kWord + records / 8));
}

std::optional<Checkpoint> Checkpoint::read_from(LogFile& file) {
  uint64_t size = 0;
  if (file.size(size) != Status::kOk) return std::nullopt;
  std::string both(size, '\0');
  // A half that cannot be read fails its checksum.
  file.read(0, std::span(both).first(size / 2));
  file.read(size / 2, std::span(both).subspan(size / 2));
  std::optional<Checkpoint> first = parse_copy(both);
  return first ? std::move(first) : parse_copy(std::string_view(both).substr(size / 2));
}

Status Checkpoint::write_draft(LogFolder& folder) const {
  std::string copy(sizeof(CopyHeader), '\0');
  for (const Region& region : regions) {
    copy.append(bytes::bytes_of(region.id)).append(bytes::bytes_of(region.count));
    for (const uint64_t word : region.live) copy += bytes::bytes_of(word);
  }
  CopyHeader header{0, copy.size(), seed, next_id};
  copy.replace(0, sizeof header, bytes::bytes_of(header));
  header.checksum = checksum_of_copy(copy);
  copy.replace(0, sizeof header, bytes::bytes_of(header));
  copy.resize(static_cast<size_t>(DiskQuota::whole_blocks(copy.size())));

  std::unique_ptr<LogFile> file;
  Status status = folder.remove(kDraft);
  if (status == Status::kOk) status = folder.open(kDraft, file);
  if (status == Status::kOk) status = file->write(0, copy + copy);
  if (status == Status::kOk) status = file->sync();
  if (status != Status::kOk) folder.remove(kDraft);
  return status;
}

}  // namespace filed
