#pragma once

#include <vector>

#include "xseg/buffer_map.hpp"
#include "xseg/layout/slot.hpp"
#include "xseg/transport.hpp"
#include "xtypes/xq.hpp"

namespace xseg {

// The slots and buffers of one originating thread, which alone calls it.
//
// The lists of what is free are private to the process. They follow from the slots: one is in use
// unless its phase is kFree, and names the buffer that it holds.
//
// The slots and the first buffers always have their pages. The rest are reserved before they are
// handed out, and given back when they fall idle, so a large -I costs memory only while it is used.
class Pool {
 public:
  static size_t bytes_for(size_t largest_value);
  static constexpr size_t resting_bytes() { return kSlotsBytes + kRestingUnits * kUnitBytes; }

  Pool(const Transport& transport, Offset start, size_t bytes);

  // A slot with `key_size`, `room` and `buffer` set, or null if there is none for now. A value up
  // to the largest can always be had once all slots are back.
  Slot* take(size_t key_size, size_t room) {
    if (free_slots_.empty()) return nullptr;
    Offset buffer = Offset::kNone;
    if (key_size + room <= Slot::kDataBytes) {
      room = Slot::kDataBytes - key_size;
    } else if (const std::optional<size_t> unit = take_units(units_for(room))) {
      buffer = buffers_ + *unit * kUnitBytes;
      room = units_for(room) * kUnitBytes;
    } else {
      return nullptr;
    }
    Slot* const slot = slots_ + free_slots_.pop_back();
    slot->key_size = static_cast<uint8_t>(key_size);
    slot->room = static_cast<uint32_t>(room);
    slot->buffer = buffer;
    return slot;
  }

  void give_back(Slot& slot) {
    if (slot.buffer != Offset::kNone) {
      const size_t unit = (raw(slot.buffer) - raw(buffers_)) * kLineBytes / kUnitBytes;
      buffer_map_.give_back(unit, units_for(slot.room));
    }
    free_slots_.push_back(static_cast<uint32_t>(&slot - slots_));
  }

  // Gives back the pages past the resting size, if none has been used since the last call.
  void trim();

 private:
  static constexpr size_t kUnitBytes = 512;
  static constexpr size_t kRestingUnits = (size_t{256} << 10) / kUnitBytes;
  static constexpr size_t kSlotsBytes = limits::kPoolSlots * sizeof(Slot);

  static constexpr size_t units_for(size_t bytes) { return (bytes + kUnitBytes - 1) / kUnitBytes; }

  std::optional<size_t> take_units(size_t count);

  const Transport& transport_;
  Slot* slots_;
  Offset buffers_;
  BufferMap buffer_map_;
  size_t reserved_units_ = kRestingUnits;
  bool was_stretched_ = false;
  std::vector<std::byte> free_slots_memory_;
  xtypes::Xq<uint32_t> free_slots_;
};

}  // namespace xseg
