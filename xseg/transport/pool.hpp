#pragma once

#include <algorithm>
#include <array>
#include <span>
#include <utility>
#include <vector>

#include "xseg/layout/slot.hpp"
#include "xseg/layout/slot_trace.hpp"
#include "xseg/request.hpp"
#include "xseg/transport/buffer_map.hpp"
#include "xseg/transport/transport.hpp"
#include "xtypes/xq.hpp"

namespace xseg {

// Allocates the slots and buffers of one originating thread. Only that thread calls its methods,
// except the static ones.
//
// The free lists are private to the process. Other processes can work them out from the slots: a
// slot is in use unless its phase is kFree, and it names its buffer.
//
// The first slots and the first buffers, together the pool's base, always have their pages. Further
// slots get pages when most others are in use, as while a destination is slow. Other buffers get
// pages just before use, and lose them when idle, so a large -I costs memory only while it is used.
// The slots' traces come last, and have pages only while the thread's Sampler needs them.
class Pool {
 public:
  static constexpr size_t kTracesBytes = limits::kPoolSlots * sizeof(SlotTrace);

  // Returns the size of a pool that can hold a value of this size.
  static size_t bytes_for(size_t largest_value) {
    return units_for(largest_value) * kUnitBytes + kFixedBytes;
  }
  // Returns how much of such a pool has pages at most, unless its requests are slow.
  static size_t usual_bytes_for(size_t largest_value) {
    return limits::kSlotsPerStep * (sizeof(Slot) + sizeof(SlotTrace)) + largest_value +
           kHeadroomBytes;
  }
  // Returns the start and size of each part of a pool that always has its pages.
  static std::array<std::pair<Offset, size_t>, 2> base_ranges(Offset pool, size_t reserved_bytes) {
    return {{{pool, kStepBytes}, {pool + kSlotsBytes, base_units(reserved_bytes) * kUnitBytes}}};
  }
  // Returns the size of those parts in all of a run's pools.
  static size_t base_bytes(const Profile& profile) {
    size_t bytes = 0;
    for (size_t thread = 0; thread < profile.threads; ++thread)
      bytes += kStepBytes + base_units(profile.reserved_bytes_of(thread)) * kUnitBytes;
    return bytes;
  }

  // Returns the largest value that is sure to fit in a pool of this size.
  static size_t largest_value_in(size_t bytes) { return bytes - kFixedBytes; }

  // Returns the slots that any worker's pool has now. Empty if the worker has no pool.
  static std::span<Slot> slots_of(const Transport& transport, const WorkerRecord& owner) {
    return {transport.at<Slot>(owner.pool),
            std::min<size_t>(owner.pool_slots.load(std::memory_order_relaxed), limits::kPoolSlots)};
  }
  // Returns whether a range lies within the buffers of a worker's pool.
  static bool has_buffer(const WorkerRecord& owner, Offset buffer, size_t bytes) {
    return raw(buffer) >= raw(owner.pool + kSlotsBytes) &&
           raw(buffer) * kLineBytes + bytes <= raw(traces_of(owner)) * kLineBytes;
  }
  // Returns where the traces of a worker's pool start.
  static Offset traces_of(const WorkerRecord& owner) {
    return owner.pool + (owner.pool_lines * kLineBytes - kTracesBytes);
  }
  static SlotTrace& trace_of(const Transport& transport, const WorkerRecord& owner,
                             const Slot& slot) {
    return transport.at<SlotTrace>(traces_of(owner))[&slot - transport.at<Slot>(owner.pool)];
  }

  Pool(const Transport& transport, WorkerRecord& owner, size_t reserved_bytes);

  std::span<Slot> slots() const { return {slots_, allocations_.size()}; }
  size_t in_use() const { return allocations_.size() - free_slots_.size(); }
  // Returns whether three quarters of the slots or buffers that the pool can have are in use.
  bool is_low() const {
    return in_use() > most_slots_ / 4 * 3 ||
           bytes_in(BufferClass::kSmall) > kSmallBuffersBytes / 4 * 3;
  }
  // Returns whether a request may have a buffer of this size although its destination might be
  // slow. The rest of each class is kept for requests whose destination has just answered.
  bool can_spare(size_t room, BufferClass if_large) const {
    if (!may_be_slow_) return true;
    const BufferClass its_class = class_of(room, if_large);
    if (its_class == BufferClass::kSmall)
      return bytes_in(its_class) + room <= kSmallBuffersBytes / 8 * 7;
    if (its_class == BufferClass::kLargeReply)
      return bytes_in(its_class) + room <= kLargeRepliesBytes - limits::kLargeReplyBytes;
    return bytes_in(its_class) + room <= kSlowHeadroomBytes;
  }
  // Says whether some requests may take far longer than others. Then more large ones are allowed.
  void expect_slow_requests(bool may_be_slow) { may_be_slow_ = may_be_slow; }
  // Grows the pool to at least this many slots. Returns false if it cannot have so many, or not
  // while /dev/shm is full.
  bool grow_to(size_t slots);

  // Returns a slot with its sizes, `room` and `buffer` set, or null if there is none now. Once all
  // slots are back, it succeeds for any value up to the largest, unless `lacks_pages_for` is true.
  Slot* take(size_t payload_size, size_t key_size, size_t room, BufferClass if_large) {
    // Growing early finds a full /dev/shm while `is_low` can still keep some slots free.
    if (free_slots_.size() <= limits::kSlotsPerStep / 4) grow_to(allocations_.size() + 1);
    if (free_slots_.empty()) return nullptr;
    const BufferClass its_class = class_of(room, if_large);
    Allocation allocation{};
    Offset buffer = Offset::kNone;
    if (payload_size + key_size + room <= Slot::kDataBytes) {
      room = Slot::kDataBytes - payload_size - key_size;
    } else if (const std::optional<size_t> unit = take_units(units_for(room), its_class)) {
      buffer = buffers_ + *unit * kUnitBytes;
      allocation = {static_cast<uint32_t>(*unit), static_cast<uint32_t>(units_for(room)),
                    its_class};
      room = allocation.units * kUnitBytes;
    } else {
      return nullptr;
    }
    const uint32_t index = free_slots_.pop_back();
    allocations_[index] = allocation;
    Slot* const slot = slots_ + index;
    slot->payload_size = static_cast<uint8_t>(payload_size);
    slot->key_size = static_cast<uint8_t>(key_size);
    slot->room = static_cast<uint32_t>(room);
    slot->buffer = buffer;
    return slot;
  }

  // Call this after `take` has failed. Returns whether the cause was a full /dev/shm, in which case
  // waiting for slots to come back will not help.
  bool lacks_pages_for(size_t room) const {
    return !free_slots_.empty() && was_denied_pages_ && units_for(room) > reserved_units_;
  }

  // Frees a slot and its buffer.
  void give_back(Slot& slot) {
    const auto index = static_cast<uint32_t>(&slot - slots_);
    if (const Allocation allocation = allocations_[index]; allocation.units != 0) {
      buffer_map_.give_back(allocation.first_unit, allocation.units);
      units_by_class_[static_cast<size_t>(allocation.its_class)] -= allocation.units;
    }
    free_slots_.push_back(index);
  }

  // Frees the pages beyond the base, if none of them has been used since the last call.
  void trim();
  // Returns how many slots and buffer units the free lists and the slots disagree about. Anything
  // but zero is a bug, or damage to the segment.
  size_t audit() const;

 private:
  static constexpr size_t kUnitBytes = 512;
  static constexpr size_t kLeastBaseUnits = (size_t{256} << 10) / kUnitBytes;
  static constexpr size_t kSlotsBytes = limits::kPoolSlots * sizeof(Slot);
  static constexpr size_t kStepBytes = limits::kSlotsPerStep * sizeof(Slot);
  // For further large buffers beside one of the largest size: always, and if requests may be slow.
  static constexpr size_t kHeadroomBytes = size_t{512} << 10;
  static constexpr size_t kSlowHeadroomBytes = size_t{4} << 20;
  static constexpr size_t kSmallBuffersBytes = size_t{4} << 20;  // No large buffer gets these.
  static constexpr size_t kLargeRepliesBytes = 4 * limits::kLargeReplyBytes;
  static constexpr size_t kFixedBytes = kSlotsBytes + kHeadroomBytes + kSlowHeadroomBytes +
                                        kLargeRepliesBytes + kSmallBuffersBytes + kTracesBytes;

  // A slot's buffer. The slot has the same information, but another process could damage that.
  struct Allocation {
    uint32_t first_unit;
    uint32_t units;
    BufferClass its_class;
  };

  static constexpr size_t units_for(size_t bytes) { return (bytes + kUnitBytes - 1) / kUnitBytes; }
  static size_t base_units(size_t reserved_bytes) {
    return kLeastBaseUnits + units_for(reserved_bytes);
  }

  void add_slots();
  size_t bytes_in(BufferClass its_class) const {
    return units_by_class_[static_cast<size_t>(its_class)] * kUnitBytes;
  }
  size_t bound_of(BufferClass its_class) const;
  std::optional<size_t> take_units(size_t count, BufferClass its_class);

  const Transport& transport_;
  WorkerRecord& owner_;
  Slot* slots_;
  Offset buffers_;
  BufferMap buffer_map_;
  std::vector<Allocation> allocations_;  // One for each slot.
  std::array<size_t, kBufferClasses> units_by_class_{};
  size_t most_slots_ = limits::kPoolSlots;  // Lower for a second after it has failed to grow.
  bool may_be_slow_ = false;
  size_t base_units_;
  size_t reserved_units_;
  bool was_denied_pages_ = false;  // In the last `take_units`.
  bool used_extra_pages_ = false;
  std::vector<std::byte> free_slots_memory_;
  xtypes::Xq<uint32_t> free_slots_;
};

}  // namespace xseg
