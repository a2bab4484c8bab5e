#include "xseg/transport/pool.hpp"

#include <utility>

namespace xseg {

Pool::Pool(const Transport& transport, WorkerRecord& owner, size_t reserved_bytes)
    : transport_(transport),
      owner_(owner),
      slots_(transport.at<Slot>(owner.pool)),
      buffers_(owner.pool + kSlotsBytes),
      buffer_map_((owner.pool_lines * kLineBytes - kSlotsBytes - kTracesBytes) / kUnitBytes),
      base_units_(base_units(reserved_bytes)),
      reserved_units_(base_units_),
      free_slots_memory_(xtypes::Xq<uint32_t>::bytes_for(limits::kPoolSlots)),
      free_slots_(free_slots_memory_.data(), limits::kPoolSlots) {
  add_slots();
  for (const auto& [start, size] : base_ranges(owner.pool, reserved_bytes))
    prefault({transport.at<std::byte>(start), size});
}

[[gnu::noinline]] bool Pool::grow_to(size_t slots) {
  while (allocations_.size() < std::min(slots, most_slots_)) {
    if (transport_.reserve(owner_.pool + allocations_.size() * sizeof(Slot), kStepBytes)) {
      add_slots();
    } else {
      most_slots_ = allocations_.size();
    }
  }
  return allocations_.size() >= slots;
}

void Pool::add_slots() {
  const size_t first = allocations_.size();
  allocations_.resize(first + limits::kSlotsPerStep);
  for (size_t i = allocations_.size(); i-- > first;)
    free_slots_.push_back(static_cast<uint32_t>(i));
  owner_.pool_slots = static_cast<uint32_t>(allocations_.size());
}

void Pool::trim() {
  most_slots_ = limits::kPoolSlots;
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
  for (size_t i = 0; i < allocations_.size(); ++i) {
    if (slots_[i].state.load(std::memory_order_relaxed).phase == Phase::kFree) continue;
    ++slots;
    units += allocations_[i].units;
  }
  const auto difference = [](size_t a, size_t b) { return std::max(a, b) - std::min(a, b); };
  return difference(slots, in_use()) + difference(units, buffer_map_.taken());
}

size_t Pool::bound_of(BufferClass its_class) const {
  const size_t all = buffer_map_.units() * kUnitBytes;
  if (its_class == BufferClass::kSmall) return all - kLargeRepliesBytes;
  if (its_class == BufferClass::kLargeReply) return kLargeRepliesBytes;
  return all - kLargeRepliesBytes - kSmallBuffersBytes - (may_be_slow_ ? 0 : kSlowHeadroomBytes);
}

[[gnu::noinline]] std::optional<size_t> Pool::take_units(size_t count, BufferClass its_class) {
  was_denied_pages_ = false;
  if (bytes_in(its_class) + count * kUnitBytes > bound_of(its_class)) return std::nullopt;
  const std::optional<size_t> first = buffer_map_.take(count);
  if (!first) return first;
  const size_t end = *first + count;
  used_extra_pages_ |= end > base_units_;
  if (end > reserved_units_) {
    if (!transport_.reserve(buffers_ + reserved_units_ * kUnitBytes,
                            (end - reserved_units_) * kUnitBytes)) {
      buffer_map_.give_back(*first, count);
      was_denied_pages_ = true;
      return std::nullopt;
    }
    reserved_units_ = end;
  }
  units_by_class_[static_cast<size_t>(its_class)] += count;
  return first;
}

}  // namespace xseg
