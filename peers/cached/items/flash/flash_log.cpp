#include "peers/cached/items/flash/flash_log.hpp"

#include "xtypes/commit.hpp"

namespace cached {
namespace {

using xtypes::commit;

constexpr xtypes::Seconds kAvoidedFor = 60;

}  // namespace

FlashLog::FlashLog(FlashState& state, const FlashShape& shape, std::vector<char*> buffer)
    : state_(state),
      shape_(shape),
      places_(shape.places()),
      buffer_(std::move(buffer)),
      slab_bytes_(state.buffer_bytes / buffer_.size()),
      live_(places_.size()),
      avoided_until_(places_.size()) {
  update_room();
}

FlashEntry FlashLog::entry_for(uint64_t hash, unsigned region, uint64_t offset,
                               size_t record_bytes) const {
  return {static_cast<uint32_t>(hash) & 0xff'ffffU,
          static_cast<uint8_t>(FlashEntry::class_for(record_bytes)),
          static_cast<uint32_t>((region * region_bytes() + offset) >> shape_.align_shift)};
}

FlashLocation FlashLog::locate(uint64_t hash, FlashEntry entry) const {
  const unsigned region = region_of(entry);
  const uint64_t offset = offset_of(entry);
  return {hash, entry, region, offset, state_.regions[region].start + offset};
}

std::optional<FlashEntry> FlashLog::append(uint64_t hash, size_t bytes, xtypes::Seconds expiry,
                                           Source source, const Fill& fill) {
  const std::lock_guard lock(mutex_);
  const uint64_t space = padded(bytes);
  if (space > buffer_room() || space > region_bytes()) return std::nullopt;
  if (source == Source::kEviction && available_ == 0) return std::nullopt;
  if (space > rest_of_open_region() && !open_next_region(source, space)) return std::nullopt;

  const uint64_t position = state_.head;
  if (const std::span<char> piece = piece_at(position); bytes <= piece.size()) {
    fill(piece.first(bytes), salt_at(position));
  } else {
    scratch_.resize(std::max(scratch_.size(), bytes));
    fill({scratch_.data(), bytes}, salt_at(position));
    for (std::string_view rest(scratch_.data(), bytes); !rest.empty();) {
      const std::span<char> next = piece_at(position + bytes - rest.size());
      rest.remove_prefix(rest.copy(next.data(), next.size()));
    }
  }
  note_expiry(space, expiry);
  commit(state_.head, position + space);
  disk_room_ -= std::min<uint64_t>(disk_room_, space);
  ++state_.counts.records_written;
  const auto region = static_cast<unsigned>(state_.open_region);
  const FlashEntry entry = entry_for(hash, region, position - state_.regions[region].start, bytes);
  add_live(entry);
  return entry;
}

void FlashLog::add_live(FlashEntry entry) {
  Live& live = live_[region_of(entry)];
  live.bytes += entry.most_bytes();
  ++live.items;
}

void FlashLog::remove_live(FlashEntry entry) {
  Live& live = live_[region_of(entry)];
  live.bytes -= entry.most_bytes();
  --live.items;
}

bool FlashLog::read_buffer(uint64_t position, size_t bytes, std::string& into) const {
  if (position < state_.written) return false;
  const std::lock_guard lock(mutex_);
  if (position < state_.written) return false;
  into.resize(std::min<uint64_t>(bytes, state_.head - position));
  copy_out(position, into);
  return true;
}

void FlashLog::set_time(xtypes::Seconds now) {
  const std::lock_guard lock(mutex_);
  now_ = now;
  update_room();
}

FlashLog::Extent FlashLog::next_write() const {
  const std::lock_guard lock(mutex_);
  const uint64_t position = state_.written;
  for (unsigned region = 0;; ++region) {
    const uint64_t start = state_.regions.at(region).start;
    if (start != 0 && start <= position && position < end_of(region))
      return {region, position - start, position, end_of(region) - position};
  }
}

void FlashLog::copy_out(uint64_t position, std::span<char> into) const {
  for (size_t done = 0; done < into.size();) {
    const std::span<char> piece = piece_at(position + done);
    done += std::string_view(piece.data(), piece.size()).copy(&into[done], into.size() - done);
  }
}

void FlashLog::note_written(const Extent& extent) {
  const std::lock_guard lock(mutex_);
  commit(state_.written, extent.position + extent.bytes);
  state_.counts.bytes_written += extent.bytes;
  if (extent.offset + extent.bytes == region_bytes()) state_.was_filled[extent.region] = true;
}

void FlashLog::abandon(unsigned region, bool is_full) {
  const std::lock_guard lock(mutex_);
  if (region == state_.open_region) seal_open_region();
  commit(state_.written, end_of(region));
  state_.was_filled[region] = false;
  ++state_.counts.failed_writes;
  for (size_t other = 0; other < regions(); ++other) {
    const bool lacks_space =
        is_full && places_[other].file == places_[region].file && !state_.was_filled[other];
    if (other == region || lacks_space) avoided_until_[other] = now_ + kAvoidedFor;
  }
  update_room();
}

std::vector<FlashLog::Usage> FlashLog::usage() const {
  const std::lock_guard lock(mutex_);
  std::vector<Usage> all;
  for (unsigned region = 0; region < regions(); ++region) {
    const FlashRegion& own = state_.regions[region];
    if (own.start == 0) continue;
    uint64_t expired = 0;
    for (const FlashRegion::ExpiryClass& expiry : own.expiries)
      expired += expiry.last_expiry <= now_ ? expiry.bytes : 0;
    all.push_back({.extent = {region, 0, own.start, end_of(region) - own.start},
                   .items = live_[region].items,
                   .live_bytes = live_[region].bytes,
                   .expired_bytes = expired,
                   .is_settled = region != state_.open_region && own.end <= state_.written});
  }
  return all;
}

void FlashLog::free(unsigned region) {
  const std::lock_guard lock(mutex_);
  assert(live_[region].items == 0 && region != state_.open_region);
  commit(state_.regions[region].start, 0);
  update_room();
}

std::span<char> FlashLog::piece_at(uint64_t position) const {
  const uint64_t at = position % state_.buffer_bytes;
  return {buffer_[at / slab_bytes_] + at % slab_bytes_, slab_bytes_ - at % slab_bytes_};
}

uint64_t FlashLog::end_of(size_t region) const {
  return region == state_.open_region ? state_.head.load() : state_.regions[region].end;
}

uint64_t FlashLog::rest_of_open_region() const {
  if (state_.open_region >= regions()) return 0;
  return region_bytes() - (state_.head - state_.regions[state_.open_region].start);
}

bool FlashLog::is_available(size_t region) const {
  return state_.regions[region].start == 0 && avoided_until_[region] <= now_;
}

bool FlashLog::open_next_region(Source source, uint64_t record_bytes) {
  if (available_ <= (source == Source::kEviction ? 1U : 0U)) return false;
  size_t next = (state_.open_region + 1) % regions();
  while (!is_available(next)) next = (next + 1) % regions();
  if (rest_of_open_region() + record_bytes <= buffer_room()) pad_open_region();
  seal_open_region();
  FlashRegion& region = state_.regions[next];
  region.expiries = {};
  region.end = state_.head;
  commit(region.start, state_.head);
  commit(state_.open_region, next);
  ++state_.counts.regions_opened;
  update_room();
  return true;
}

// The files are sparse. A region that was once written to its very end can be reused on a full
// disk.
void FlashLog::pad_open_region() {
  const uint64_t rest = rest_of_open_region();
  if (rest == 0 || state_.was_filled[state_.open_region]) return;
  note_expiry(rest, now_);
  commit(state_.head, state_.head + rest);
}

void FlashLog::seal_open_region() {
  if (state_.open_region >= regions()) return;
  commit(state_.regions[state_.open_region].end, state_.head);
  commit(state_.open_region, FlashShape::kMaxRegions);
}

// The classes are for up to 16 seconds, up to 128, and so on.
void FlashLog::note_expiry(size_t bytes, xtypes::Seconds expiry) {
  if (expiry == xtypes::kNever) return;
  const size_t width = std::bit_width((std::max(expiry, now_) - now_) / 16);
  auto& expiries = state_.regions[state_.open_region].expiries;
  FlashRegion::ExpiryClass& own = expiries[std::min((width + 2) / 3, expiries.size() - 1)];
  commit(own.last_expiry, std::max(own.last_expiry, expiry));
  own.bytes += bytes;
}

void FlashLog::update_room() {
  size_t usable = 0;
  available_ = 0;
  for (size_t region = 0; region < regions(); ++region) {
    usable += avoided_until_[region] <= now_ ? 1U : 0U;
    available_ += is_available(region) ? 1U : 0U;
  }
  lacks_regions_ = usable < shape_.least_regions() / 2 + 2;
  disk_room_ = available_ == 0 ? 0 : rest_of_open_region() + (available_ - 1) * region_bytes();
}

}  // namespace cached
