#pragma once

#include <algorithm>
#include <cassert>
#include <cstring>
#include <span>
#include <string_view>

#include "xtypes/non_temporal_copy.hpp"
#include "xtypes/xcache/record.hpp"

namespace xtypes {

// A view of a stored item, or of none. It is valid until its shard next changes or is unlocked.
class Item {
 public:
  // Returns how many bytes of an item's first record come before its key, with a long header.
  static constexpr size_t prefix_bytes(bool chained, bool has_flags) {
    return sizeof(ItemHeader) + (chained ? sizeof(Chain) : 0) + (has_flags ? sizeof(uint32_t) : 0);
  }

  Item(const Records& records, Ref ref)
      : records_(&records), bytes_(ref == Ref::kNone ? nullptr : records.bytes(ref)) {}

  explicit operator bool() const { return bytes_ != nullptr; }
  Ref ref() const { return records_->ref_of(bytes_); }

  std::string_view key() const { return {key_bytes(), record().key_size}; }
  Seconds expiry() const { return HeaderCodec::expiry_in(record(), bytes_); }
  Seconds last_access(Seconds now) const {
    return HeaderCodec::last_access_in(record(), bytes_, now);
  }
  uint8_t marks() const { return record().marks; }
  uint8_t reads() const { return record().reads; }
  uint64_t cas() const { return records_->codec().cas_in(record(), bytes_); }
  uint32_t flags() const {
    uint32_t flags = 0;
    if (record().has_flags) std::memcpy(&flags, key_bytes() - sizeof flags, sizeof flags);
    return flags;
  }
  size_t value_size() const {
    return record().chained ? records_->chain(ref()).value_size : first_piece().size();
  }

  // Returns the item's size with its key and header, but without the headers of its chunks.
  size_t size() const { return record().bytes() - first_piece().size() + value_size(); }

  // Returns the start of the value. That is the whole value, unless the value is over 200 bytes.
  std::span<char> first_piece() const {
    return {key_bytes() + record().key_size, bytes_ + record().bytes()};
  }

  // Calls `visit(std::string_view)` for each piece of the value, in order.
  template <typename Visit>
  void read_value(Visit visit) const {
    visit(std::string_view(first_piece().data(), first_piece().size()));
    if (!record().chained) return;
    for (Ref at = records_->next(ref()); at != Ref::kNone; at = records_->chunk(at).next) {
      const std::span<char> piece = piece_of_chunk(*records_, at);
      // The processor does not read ahead across pages by itself. Chunks are of one size.
      if (const Ref next = records_->chunk(at).next; next != Ref::kNone) {
        prefetch(records_->bytes(next), piece.size());
      }
      visit(std::string_view(piece.data(), piece.size()));
    }
  }

 private:
  friend class Shard;
  friend class Xcache;
  friend class ValueWriter;

  static std::span<char> piece_of_chunk(const Records& records, Ref ref) {
    return {records.bytes(ref) + sizeof(ChunkHeader),
            records.bytes(ref) + records.header(ref).bytes()};
  }

  RecordHeader& record() const {
    assert(bytes_ != nullptr);
    return *reinterpret_cast<RecordHeader*>(bytes_);
  }
  ItemHeader header(Seconds now) const { return records_->codec().read(record(), bytes_, now); }
  void set_header(const ItemHeader& header) const { records_->codec().write(header, bytes_); }
  char* key_bytes() const { return bytes_ + record().key_offset(); }

  // Two words, so that it is passed in registers.
  const Records* records_;
  char* bytes_;
};

// Fills in the value of an item that is not published yet, from front to back.
class ValueWriter {
 public:
  explicit ValueWriter(Item item)
      : records_(*item.records_), ref_(item.ref()), space_(item.first_piece()) {}

  // Appends bytes to the value. The total must not exceed the item's value size.
  void write(std::string_view bytes) {
    if (bytes.size() >= kLeastStreamed) return stream(bytes);
    write(bytes, [](char* to, const char* from, size_t size) { std::memcpy(to, from, size); });
  }

  // Returns whether the whole value has been written.
  bool done() const { return space_.empty() && records_.next(ref_) == Ref::kNone; }

 private:
  // So much would only push other data out of the processor's cache.
  static constexpr size_t kLeastStreamed = size_t{128} << 10;

  [[gnu::noinline]] void stream(std::string_view bytes) { write(bytes, NonTemporalCopy()); }
  template <typename Copy>
  void write(std::string_view bytes, const Copy& copy) {
    while (!bytes.empty()) {
      if (space_.empty()) {
        ref_ = records_.next(ref_);
        assert(ref_ != Ref::kNone);
        space_ = Item::piece_of_chunk(records_, ref_);
      }
      const size_t count = std::min(bytes.size(), space_.size());
      copy(space_.data(), bytes.data(), count);
      bytes.remove_prefix(count);
      space_ = space_.subspan(count);
    }
  }

  const Records& records_;
  Ref ref_;
  std::span<char> space_;
};

}  // namespace xtypes
