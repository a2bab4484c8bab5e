#pragma once

#include <functional>
#include <mutex>
#include <optional>
#include <span>
#include <string>

#include "peers/cached/items/flash/layout.hpp"

namespace cached {

// The space of a flash tier: its regions, and the write buffer in front of them. It does no I/O.
// Any thread may call, with or without a shard's lock.
//
// Invariants:
//  1. The buffer is a ring that holds the positions from `written` to `head`. Neither is inside a
//     record.
//  2. A record is whole before `head` passes it, and so before any entry names it.
//  3. A region is freed only when no entry names it, and all of it has left the buffer.
//  4. Evictions leave one region free, so that compaction can always finish.
class FlashLog {
 public:
  // Who appends a record.
  enum class Source : uint8_t { kEviction, kCompaction };
  using Fill = std::function<void(std::span<char> record, uint64_t salt)>;

  // A part of one region.
  struct Extent {
    unsigned region;
    uint64_t offset;
    uint64_t position;
    uint64_t bytes;
  };
  // A region that is not free.
  struct Usage {
    Extent extent;
    uint64_t items;
    uint64_t live_bytes;     // With each record rounded up to its size class.
    uint64_t expired_bytes;  // At least so many were of items that have expired by now.
    bool is_settled;         // It is sealed, and has left the buffer.
  };

  // `buffer` has the starts of its slabs. Call `add_live` for each entry of the index next.
  FlashLog(FlashState& state, const FlashShape& shape, std::vector<char*> buffer);

  const flash::Place& place_of(unsigned region) const { return places_[region]; }
  size_t regions() const { return places_.size(); }
  uint64_t region_bytes() const { return state_.region_bytes; }
  // A larger record, from a run with another -I, is dropped rather than read.
  uint64_t largest_record() const { return std::min(shape_.largest_record, state_.buffer_bytes); }
  uint64_t salt_at(uint64_t position) const { return state_.salt + position; }
  uint64_t padded(uint64_t record_bytes) const {
    return (((record_bytes - 1) >> shape_.align_shift) + 1) << shape_.align_shift;
  }
  FlashEntry entry_for(uint64_t hash, unsigned region, uint64_t offset, size_t record_bytes) const;
  uint64_t address_of(FlashEntry entry) const {
    return uint64_t{entry.address} << shape_.align_shift;
  }
  unsigned region_of(FlashEntry entry) const {
    return static_cast<unsigned>(address_of(entry) / region_bytes());
  }
  uint64_t offset_of(FlashEntry entry) const { return address_of(entry) % region_bytes(); }
  // The entry must be in the index, and the caller must hold its shard's lock.
  FlashLocation locate(uint64_t hash, FlashEntry entry) const;

  // Adds a record to the buffer, and counts it. Returns nothing if there is no room.
  std::optional<FlashEntry> append(uint64_t hash, size_t bytes, xtypes::Seconds expiry,
                                   Source source, const Fill& fill);
  // Returns the position of the next record, once any `append` that is under way has ended.
  uint64_t head() const {
    const std::lock_guard lock(mutex_);
    return state_.head;
  }
  // These follow the entries that enter and leave the index.
  void add_live(FlashEntry entry);
  void remove_live(FlashEntry entry);
  // Returns how many bytes an eviction could append now.
  uint64_t room() const { return std::min(buffer_room(), disk_room_.load()); }
  uint64_t buffer_room() const { return state_.buffer_bytes - unwritten_bytes(); }
  // Copies up to `bytes` from a position, or returns false if that has left the buffer.
  bool read_buffer(uint64_t position, size_t bytes, std::string& into) const;

  // The rest is for one thread.

  // Sets the time, from which `append` counts a time to live.
  void set_time(xtypes::Seconds now);
  uint64_t written() const { return state_.written; }
  uint64_t unwritten_bytes() const {
    const uint64_t written = state_.written;
    return state_.head - written;
  }
  // Returns whether an extent is wholly in the buffer, or has wholly left it.
  bool is_in_one_place(const Extent& extent) const {
    return state_.written <= extent.position || state_.written >= extent.position + extent.bytes;
  }
  // Returns what has to be written next. There must be unwritten bytes.
  Extent next_write() const;
  // Copies bytes of that extent out of the buffer.
  void copy_out(uint64_t position, std::span<char> into) const;
  void note_written(const Extent& extent);
  // Gives up the rest of a region that could not be written, and avoids it for a while. If the disk
  // `is_full`, it also avoids the file's regions that it has no space for yet.
  void abandon(unsigned region, bool is_full);

  std::vector<Usage> usage() const;
  uint64_t items_in(unsigned region) const { return live_[region].items; }
  // Whether it is time to free a region.
  bool is_short_of_regions() const { return disk_room_ < state_.buffer_bytes + region_bytes(); }
  // Whether so many regions are being avoided that freeing the others would not make enough room.
  bool lacks_regions() const { return lacks_regions_; }
  // Frees a settled region that has no items.
  void free(unsigned region);

 private:
  struct alignas(64) Live {
    std::atomic<uint64_t> items;
    std::atomic<uint64_t> bytes;
  };

  // Returns the buffer's bytes from a position, up to the end of their slab.
  std::span<char> piece_at(uint64_t position) const;

  // These need the mutex.
  uint64_t end_of(size_t region) const;
  uint64_t rest_of_open_region() const;
  bool is_available(size_t region) const;
  bool open_next_region(Source source, uint64_t record_bytes);
  void pad_open_region();
  void seal_open_region();
  void note_expiry(size_t bytes, xtypes::Seconds expiry);
  void update_room();

  FlashState& state_;
  const FlashShape& shape_;
  std::vector<flash::Place> places_;
  std::vector<char*> buffer_;
  size_t slab_bytes_;
  std::vector<Live> live_;
  std::atomic<uint64_t> disk_room_{0};
  std::atomic<bool> lacks_regions_{false};

  mutable std::mutex mutex_;
  xtypes::Seconds now_ = 0;
  size_t available_ = 0;  // Regions.
  std::vector<xtypes::Seconds> avoided_until_;
  std::vector<char> scratch_;  // For a record that spans slabs of the buffer.
};

}  // namespace cached
