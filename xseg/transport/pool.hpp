#pragma once

#include <span>
#include <vector>

#include "xseg/layout/slot.hpp"
#include "xseg/layout/slot_trace.hpp"
#include "xseg/transport/buffer_map.hpp"
#include "xseg/transport/transport.hpp"
#include "xtypes/xq.hpp"

namespace xseg {

// The slots and buffers of one originating thread, which alone calls it.
//
// The lists of what is free are private to the process. They follow from the slots: one is in use
// unless its phase is kFree, and names the buffer that it holds.
//
// The slots and the first buffers always have their pages. The rest are reserved before they are
// handed out, and given back when they fall idle, so a large -I costs memory only while it is used.
// The slots' trails come last, and have pages only while the thread's Sampler needs them.
class Pool {
 public:
  static constexpr size_t kTracesBytes = limits::kPoolSlots * sizeof(SlotTrace);

  static size_t bytes_for(size_t largest_value);
  // How much of each of a run's pools always has its pages.
  static size_t base_bytes(const Profile& profile) {
    const size_t units = kLeastBaseUnits + units_for(size_t{profile.reserved_mib} << 20);
    return kSlotsBytes + units * kUnitBytes;
  }

  // The largest value that a pool of this size is sure to have room for.
  static size_t largest_value_in(size_t bytes);

  // The slots of any worker's pool, and whether a slot's buffer is within that pool.
  static std::span<Slot> slots_of(const Transport& transport, const WorkerRecord& owner) {
    return {transport.at<Slot>(owner.pool), owner.pool == Offset::kNone ? 0 : limits::kPoolSlots};
  }
  static bool has_buffer(const WorkerRecord& owner, Offset buffer, size_t bytes) {
    return raw(buffer) >= raw(owner.pool + kSlotsBytes) &&
           raw(buffer) * kLineBytes + bytes <= raw(traces_of(owner)) * kLineBytes;
  }
  static Offset traces_of(const WorkerRecord& owner) {
    return owner.pool + (owner.pool_lines * kLineBytes - kTracesBytes);
  }
  static SlotTrace& trace_of(const Transport& transport, const WorkerRecord& owner,
                             const Slot& slot) {
    return transport.at<SlotTrace>(traces_of(owner))[&slot - transport.at<Slot>(owner.pool)];
  }

  Pool(const Transport& transport, const WorkerRecord& owner, const Profile& profile);

  std::span<Slot> slots() const { return {slots_, limits::kPoolSlots}; }
  size_t in_use() const { return limits::kPoolSlots - free_slots_.size(); }
  // Whether three quarters of the slots or of the buffers are in use.
  bool is_low() const {
    return free_slots_.size() < limits::kPoolSlots / 4 ||
           buffer_map_.taken() > buffer_map_.units() / 4 * 3;
  }

  // A slot with its sizes, `room` and `buffer` set, or null if there is none for now. A value up
  // to the largest can be had once all slots are back, unless `lacks_pages_for` it.
  Slot* take(size_t payload_size, size_t key_size, size_t room) {
    if (free_slots_.empty()) return nullptr;
    Allocation allocation{};
    Offset buffer = Offset::kNone;
    if (payload_size + key_size + room <= Slot::kDataBytes) {
      room = Slot::kDataBytes - payload_size - key_size;
    } else if (const std::optional<size_t> unit = take_units(units_for(room))) {
      buffer = buffers_ + *unit * kUnitBytes;
      allocation = {static_cast<uint32_t>(*unit), static_cast<uint32_t>(units_for(room))};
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

  // After `take` has failed: whether that was because /dev/shm is full, and would not change when
  // all slots are back.
  bool lacks_pages_for(size_t room) const {
    return !free_slots_.empty() && was_denied_pages_ && units_for(room) > reserved_units_;
  }

  void give_back(Slot& slot) {
    const auto index = static_cast<uint32_t>(&slot - slots_);
    if (const Allocation allocation = allocations_[index]; allocation.units != 0) {
      buffer_map_.give_back(allocation.first_unit, allocation.units);
    }
    free_slots_.push_back(index);
  }

  // Gives back the pages past the resting size, if none has been used since the last call.
  void trim();
  // How many slots and buffer units the lists and the slots disagree about. It should be zero.
  size_t audit() const;

 private:
  static constexpr size_t kUnitBytes = 512;
  static constexpr size_t kLeastBaseUnits = (size_t{256} << 10) / kUnitBytes;
  static constexpr size_t kSlotsBytes = limits::kPoolSlots * sizeof(Slot);
  static constexpr size_t kHeadroomBytes = size_t{512}
                                           << 10;  // While a largest value is in flight.

  // A slot's buffer. The slot says the same, but another process could damage that.
  struct Allocation {
    uint32_t first_unit;
    uint32_t units;
  };

  static constexpr size_t units_for(size_t bytes) { return (bytes + kUnitBytes - 1) / kUnitBytes; }

  std::optional<size_t> take_units(size_t count);

  const Transport& transport_;
  Slot* slots_;
  Offset buffers_;
  BufferMap buffer_map_;
  std::array<Allocation, limits::kPoolSlots> allocations_{};
  size_t base_units_;
  size_t reserved_units_;
  bool was_denied_pages_ = false;  // In the last `take_units`.
  bool used_extra_pages_ = false;
  std::vector<std::byte> free_slots_memory_;
  xtypes::Xq<uint32_t> free_slots_;
};

}  // namespace xseg
