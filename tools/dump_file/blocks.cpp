#include "tools/dump_file/blocks.hpp"

#include <zstd.h>

#include <utility>

#include <xxhash.h>

#include "peers/common/bytes/layout.hpp"
#include "xseg/os/error.hpp"

namespace skerry::dump_file {
namespace {

using ItemCount = boost::endian::little_uint64_t;

constexpr size_t kMaxStoredBytes = ZSTD_COMPRESSBOUND(kBlockBytes);

uint64_t checksum_of(std::string_view bytes, uint64_t seed = 0) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

template <typename Header>
uint64_t checksum_of_header(const Header& header, uint64_t seed) {
  return checksum_of(bytes::bytes_of(header).substr(0, offsetof(Header, checksum)), seed);
}

}  // namespace

void BlockWriter::write(std::string_view plain) {
  assert(!plain.empty() && plain.size() <= kBlockBytes);
  buffer_.resize(ZSTD_compressBound(plain.size()));
  const size_t size = ZSTD_compress(buffer_.data(), buffer_.size(), plain.data(), plain.size(),
                                    ZSTD_CLEVEL_DEFAULT);
  if (ZSTD_isError(size) != 0) throw xseg::Error("cannot compress: {}", ZSTD_getErrorName(size));
  write_stored({buffer_.data(), size}, static_cast<uint32_t>(plain.size()));
}

void BlockWriter::write_stored(std::string_view stored, uint32_t plain_bytes) {
  if (!std::exchange(has_begun_, true)) {
    FileHeader file;
    file.checksum = last_checksum_ = checksum_of_header(file, 0);
    sink_(bytes::bytes_of(file));
  }
  BlockHeader header{.stored_bytes = static_cast<uint32_t>(stored.size()),
                     .plain_bytes = plain_bytes,
                     .stored_checksum = checksum_of(stored)};
  header.checksum = last_checksum_ = checksum_of_header(header, last_checksum_);
  sink_(bytes::bytes_of(header));
  sink_(stored);
}

void BlockWriter::write_end(uint64_t items) { write_stored(bytes::bytes_of(ItemCount(items)), 0); }

BlockReader::BlockReader(Source source, std::string name)
    : source_(std::move(source)), name_(std::move(name)) {
  constexpr std::string_view kMagic(FileHeader::kMagic.data(), FileHeader::kMagic.size());
  const std::string_view start = read_up_to(sizeof(FileHeader));
  if (start.empty()) throw xseg::Error("{} is empty, so it is not a Skerry dump", name_);
  if (!kMagic.starts_with(start.substr(0, kMagic.size())))
    throw xseg::Error("{} is not a Skerry dump. `skerry dump` makes one.", name_);
  if (start.size() < sizeof(FileHeader)) throw_cut();
  const auto header = bytes::read<FileHeader>(start);
  last_checksum_ = header.checksum;
  if (last_checksum_ != checksum_of_header(header, 0))
    throw_damaged("the file's header has a wrong checksum");
  if (const uint32_t version = header.version; version != FileHeader::kVersion) {
    throw xseg::Error(
        "{} is a dump of version {}, and this release reads version {}. Use a newer Skerry.", name_,
        version, FileHeader::kVersion);
  }
}

std::string_view BlockReader::next() {
  block_offset_ = offset_;
  const auto header = bytes::read<BlockHeader>(read(sizeof(BlockHeader)));
  last_checksum_ = checksum_of_header(header, last_checksum_);
  if (header.checksum != last_checksum_) throw_damaged("a block's header has a wrong checksum");
  const bool is_end = header.plain_bytes == 0;
  if (header.stored_bytes > kMaxStoredBytes || header.plain_bytes > kBlockBytes ||
      (is_end && header.stored_bytes != sizeof(ItemCount))) {
    throw_damaged("a block has an impossible size");
  }
  const std::string_view stored = read(header.stored_bytes);
  if (header.stored_checksum != checksum_of(stored)) throw_damaged("a block has a wrong checksum");
  if (is_end) {
    item_count_ = bytes::read<ItemCount>(stored);
    if (!read_up_to(1).empty()) throw_damaged("more bytes follow the end block");
    return {};
  }
  plain_.resize(header.plain_bytes);
  if (ZSTD_decompress(plain_.data(), plain_.size(), stored.data(), stored.size()) != plain_.size())
    throw_damaged("a block cannot be decompressed");
  return plain_;
}

std::string_view BlockReader::read_up_to(size_t bytes) {
  stored_.resize(bytes);
  size_t done = 0;
  while (done < bytes) {
    const size_t count = source_(std::span(stored_).subspan(done));
    if (count == 0) break;
    done += count;
  }
  offset_ += done;
  return {stored_.data(), done};
}

std::string_view BlockReader::read(size_t bytes) {
  const std::string_view found = read_up_to(bytes);
  if (found.size() != bytes) throw_cut();
  return found;
}

void BlockReader::throw_damaged(std::string_view fault) const {
  throw xseg::Error("{} is damaged at byte {}: {}", name_, block_offset_, fault);
}

void BlockReader::throw_cut() const {
  throw xseg::Error("{} is cut short: it ends after {} bytes, before its end block", name_,
                    offset_);
}

}  // namespace skerry::dump_file
