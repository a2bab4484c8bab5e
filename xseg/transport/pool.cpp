#include "xseg/transport/pool.hpp"

#include <utility>

namespace xseg {

Pool::Pool(const Transport& transport, const WorkerRecord& owner, const Profile& profile)
    : transport_(transport),
      slots_(transport.at<Slot>(owner.pool)),
      buffers_(owner.pool + kSlotsBytes),
      buffer_map_((owner.pool_lines * kLineBytes - kSlotsBytes - kTracesBytes) / kUnitBytes),
      base_units_((base_bytes(profile) - kSlotsBytes) / kUnitBytes),
      reserved_units_(base_units_),
      free_slots_memory_(xtypes::Xq<uint32_t>::bytes_for(limits::kPoolSlots)),
      free_slots_(free_slots_memory_.data(), limits::kPoolSlots) {
  for (uint32_t i = limits::kPoolSlots; i-- > 0;) free_slots_.push_back(i);
  prefault({transport.at<std::byte>(owner.pool), base_bytes(profile)});
}

void Pool::trim() {
  if (std::exchange(used_extra_pages_, false) || reserved_units_ == base_units_ ||
      !buffer_map_.is_free_from(base_units_)) {
    return;
  }
  transport_.unreserve(buffers_ + base_units_ * kUnitBytes,
                       (reserved_units_ - base_units_) * kUnitBytes);
  reserved_units_ = base_units_;
}

size_t Pool::audit() const {
  size_t slots = 0;
  size_t units = 0;
  for (size_t i = 0; i < limits::kPoolSlots; ++i) {
    if (slots_[i].state.load(std::memory_order_relaxed).phase == Phase::kFree) continue;
    ++slots;
    units += allocations_[i].units;
  }
  const auto difference = [](size_t a, size_t b) { return std::max(a, b) - std::min(a, b); };
  return difference(slots, in_use()) + difference(units, buffer_map_.taken());
}

[[gnu::noinline]] std::optional<size_t> Pool::take_units(size_t count) {
  was_denied_pages_ = false;
  const std::optional<size_t> first = buffer_map_.take(count);
  if (!first || *first + count <= base_units_) return first;
  used_extra_pages_ = true;
  if (const size_t end = *first + count; end > reserved_units_) {
    if (!transport_.reserve(buffers_ + reserved_units_ * kUnitBytes,
                            (end - reserved_units_) * kUnitBytes)) {
      buffer_map_.give_back(*first, count);
      was_denied_pages_ = true;
      return std::nullopt;
    }
    reserved_units_ = end;
  }
  return first;
}

}  // namespace xseg
