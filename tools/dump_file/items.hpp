// The inner layer of a dump. The blocks' bytes are one stream, which has for each item an
// ItemHeader, the key and the value. An item may span blocks.

#pragma once

#include <optional>

#include "tools/dump_file/blocks.hpp"
#include "xseg/command.hpp"

namespace skerry::dump_file {

struct ItemHeader {
  boost::endian::little_uint32_t value_bytes = 0;
  boost::endian::little_uint32_t flags = 0;
  boost::endian::little_uint32_t expiry = 0;
  uint8_t key_bytes = 0;
  uint8_t is_binary_key = 0;
};

struct Item {
  std::string_view key{};
  std::string_view value{};
  uint32_t flags = 0;
  xseg::Seconds expiry = xseg::kNever;  // A Unix time.
  bool is_binary_key = false;           // The server echoes the key in base64.
};

class Writer {
 public:
  explicit Writer(Sink sink) : blocks_(std::move(sink)) {}

  // Only buffers the item, so it never waits for the sink.
  void add(const Item& item);
  // Writes the blocks that are full.
  void flush();
  // Writes all that is left, and the end block.
  void finish();

 private:
  BlockWriter blocks_;
  std::string pending_;
  uint64_t count_ = 0;
};

// Returns an item only once all its bytes have been verified. It throws as BlockReader does.
class Reader {
 public:
  struct Entry {
    Item item;
    bool is_too_large = false;  // So its value was skipped.
  };

  Reader(Source source, std::string name) : blocks_(std::move(source), std::move(name)) {}

  // Returns the next item, whose views are valid until the next call, or nothing after the last.
  // The reader holds one block and at most `largest_value` bytes, whatever the file claims.
  std::optional<Entry> next(size_t largest_value);

 private:
  bool is_at_end();
  // Moves on by so many bytes, and copies them to `out` unless that is null.
  void take(size_t bytes, std::string* out);

  BlockReader blocks_;
  std::string_view rest_;  // Of the current block.
  bool has_ended_ = false;
  uint64_t count_ = 0;
  std::string key_;
  std::string value_;
};

}  // namespace skerry::dump_file
