#include "xseg/pool.hpp"

namespace xseg {

size_t Pool::bytes_for(size_t largest_value) {
  constexpr size_t kForOthers = size_t{512} << 10;  // While one of the largest is in flight.
  return kSlotsBytes + units_for(largest_value + kForOthers) * kUnitBytes;
}

Pool::Pool(const Transport& transport, Offset start, size_t bytes)
    : slots_(transport.at<Slot>(start)),
      buffers_(start + kSlotsBytes),
      buffer_map_((bytes - kSlotsBytes) / kUnitBytes),
      free_slots_memory_(xtypes::Xq<uint32_t>::bytes_for(limits::kPoolSlots)),
      free_slots_(free_slots_memory_.data(), limits::kPoolSlots) {
  for (uint32_t i = limits::kPoolSlots; i-- > 0;) free_slots_.push_back(i);
}

}  // namespace xseg
