// The outer layer of a dump: a stream of bytes, compressed and checksummed in blocks.
//
//   FileHeader
//   BlockHeader, a zstd frame       any number of these
//   BlockHeader, the item count     the end block, whose `plain_bytes` is zero
//
// Each header's checksum is seeded with that of the header before it, so a block that is missing,
// repeated or out of order is damage too. Checksums are XXH3, and numbers are little-endian.

#pragma once

#include <array>
#include <functional>
#include <span>
#include <string>
#include <string_view>

#include <boost/endian/arithmetic.hpp>

namespace skerry::dump_file {

// The most that a block holds once it is decompressed.
constexpr size_t kBlockBytes = size_t{1} << 20;

// It has this layout in every version.
struct FileHeader {
  static constexpr std::array<char, 8> kMagic{'S', 'K', 'R', 'Y', 'D', 'U', 'M', 'P'};
  static constexpr uint32_t kVersion = 1;

  std::array<char, 8> magic = kMagic;
  boost::endian::little_uint32_t version = kVersion;
  boost::endian::little_uint64_t checksum = 0;  // Of the fields above.
};

struct BlockHeader {
  boost::endian::little_uint32_t stored_bytes = 0;  // Those that follow the header.
  boost::endian::little_uint32_t plain_bytes = 0;
  boost::endian::little_uint64_t stored_checksum = 0;
  boost::endian::little_uint64_t checksum = 0;  // Of the fields above.
};

// Writes all of the bytes, or throws.
using Sink = std::function<void(std::string_view)>;
// Reads some bytes and returns their number, which is zero only at the end. It may throw.
using Source = std::function<size_t(std::span<char>)>;

// Writes nothing before the first block.
class BlockWriter {
 public:
  explicit BlockWriter(Sink sink) : sink_(std::move(sink)) {}

  // Compresses 1 to kBlockBytes bytes into a block.
  void write(std::string_view plain);
  // Writes a block whose bytes are compressed already.
  void write_stored(std::string_view stored, uint32_t plain_bytes);
  void write_end(uint64_t items);

 private:
  Sink sink_;
  bool has_begun_ = false;
  uint64_t last_checksum_ = 0;
  std::string buffer_;
};

// Holds one block at a time. Every method throws xseg::Error if the file is damaged or cut.
class BlockReader {
 public:
  // Reads the file's header, and also throws if it is no dump, or of another version. `name` is the
  // file's, for messages.
  BlockReader(Source source, std::string name);

  // Returns the next block's bytes, which are valid until the next call, once it has verified them.
  // It returns none for the end block, and must not be called after that.
  std::string_view next();
  // What the end block says.
  uint64_t item_count() const { return item_count_; }
  // Reports a fault in the latest block.
  [[noreturn]] void throw_damaged(std::string_view fault) const;

 private:
  // Returns fewer bytes only at the end of the file. They are valid until the next read.
  std::string_view read_up_to(size_t bytes);
  std::string_view read(size_t bytes);
  [[noreturn]] void throw_cut() const;

  Source source_;
  std::string name_;
  uint64_t offset_ = 0;
  uint64_t block_offset_ = 0;
  uint64_t last_checksum_ = 0;
  uint64_t item_count_ = 0;
  std::string stored_;
  std::string plain_;
};

}  // namespace skerry::dump_file
