#pragma once

#include <array>
#include <deque>

#include "peers/cached/items/flash/flash_record.hpp"
#include "xseg/request.hpp"

namespace cached {

// The requests of one thread that wait for the disk, or for an earlier one that does. References to
// the entries stay valid until they are popped.
class RequestQueue {
 public:
  struct Entry {
    xseg::Request request;
    FlashRecords records{};
    bool is_loading = false;
    bool changes_item = false;  // Also set for a get that has turned out to.
    size_t loaded_bytes = 0;
    uint16_t stream_slot = 0;
    uint16_t key_slot = 0;
  };

  bool empty() const { return entries_.empty(); }
  Entry& front() { return entries_.front(); }
  // Returns false if no request of the same stream, or on the same key, is in the queue.
  bool may_precede(const xseg::Request& request) const {
    return !empty() &&
           (streams_[slot_of(request.stream())] != 0 || keys_[slot_of(raw(request.hash()))] != 0);
  }

  Entry& push(xseg::Request request) {
    const uint16_t stream = slot_of(request.stream());
    const uint16_t key = slot_of(raw(request.hash()));
    ++streams_[stream];
    ++keys_[key];
    const bool writes = request.writes();
    return entries_.emplace_back(Entry{.request = std::move(request),
                                       .changes_item = writes,
                                       .stream_slot = stream,
                                       .key_slot = key});
  }
  void pop() {
    --streams_[front().stream_slot];
    --keys_[front().key_slot];
    loaded_bytes_ -= front().loaded_bytes;
    entries_.pop_front();
  }

  // The size of all records that were read for the entries.
  size_t loaded_bytes() const { return loaded_bytes_; }
  void note_load(Entry& entry, size_t bytes) {
    entry.loaded_bytes += bytes;
    loaded_bytes_ += bytes;
  }

 private:
  static constexpr size_t kSlots = 8191;

  static uint16_t slot_of(uint64_t number) { return static_cast<uint16_t>(number % kSlots); }

  std::deque<Entry> entries_;
  // Counting Bloom filters.
  std::array<uint32_t, kSlots> streams_{};
  std::array<uint32_t, kSlots> keys_{};
  size_t loaded_bytes_ = 0;
};

}  // namespace cached
