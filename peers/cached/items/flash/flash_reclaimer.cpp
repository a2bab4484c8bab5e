#include "peers/cached/items/flash/flash_reclaimer.hpp"

#include <bitset>

#include "xseg/log.hpp"

namespace cached {
namespace {

using xseg::Xjob;

constexpr double kMostLiveToCompact = 0.8;
// Clients wait while a step runs.
constexpr size_t kCompactionStepBytes = size_t{256} << 10;
constexpr size_t kSweepStepBytes = size_t{128} << 10;

// An estimate, which takes expired items to be as often dead as others.
double live_share_of(const FlashLog::Usage& region) {
  const auto bytes = static_cast<double>(std::max<uint64_t>(region.extent.bytes, 1));
  return static_cast<double>(region.live_bytes) / bytes *
         (1 - static_cast<double>(region.expired_bytes) / bytes);
}

uint64_t position_of(const FlashLog::Usage& region) { return region.extent.position; }

}  // namespace

void FlashReclaimer::start_if_needed() {
  has_room_.signal();
  if (!std::exchange(is_running_, true)) loop_.spawn(run());
}

Xjob<> FlashReclaimer::run() {
  if (!std::exchange(has_checked_files_, true)) co_await check_files();
  for (;;) {
    const bool has_worked = co_await step();
    if (!has_worked) break;
    on_progress_();
  }
  is_running_ = false;
}

Xjob<bool> FlashReclaimer::step() {
  while (!lost_.empty()) {
    const unsigned region = lost_.back();
    lost_.pop_back();
    const uint64_t dropped = co_await drop(region);
    tier_.counts().lost += dropped;
  }
  const std::vector<Usage> regions = log_.usage();
  bool has_worked = false;
  for (const Usage& region : regions) {
    if (!region.is_settled || region.items != 0) continue;
    log_.free(region.extent.region);
    ++tier_.counts().regions_reclaimed;
    has_worked = true;
  }
  if (!has_worked) has_worked = co_await drop_expired(regions);
  if (has_worked) co_return true;
  if (tier_.has_too_many_items()) {
    co_await shrink_index(regions);
    co_return true;
  }
  if (!log_.is_short_of_regions() || log_.lacks_regions() || tier_.is_stalled() ||
      std::ranges::none_of(regions, &Usage::is_settled))
    co_return false;
  co_await make_room(regions);
  co_return true;
}

Xjob<> FlashReclaimer::check_files() {
  std::vector<Usage> regions = log_.usage();
  std::erase_if(regions, [&](const Usage& each) { return position_of(each) >= written_before_; });
  for (size_t file = 0; file < tier_.files().size(); ++file) {
    const bool is_replaced = co_await was_replaced(file, regions);
    if (!is_replaced) continue;
    const std::function<bool(FlashEntry)> matches = [&](FlashEntry entry) {
      const FlashLocation at = log_.locate(0, entry);
      return log_.place_of(at.region).file == file && at.position < written_before_;
    };
    const uint64_t dropped = co_await drop_where(matches);
    tier_.counts().lost += dropped;
    xseg::log(xseg::Level::kWarning,
              fmt::format("{} no longer holds what was written to it, so its {} items are dropped",
                          xseg::quoted(tier_.files()[file].path), dropped));
  }
}

// It was, if it has regions with items, and none of them begins with the record that it should.
Xjob<bool> FlashReclaimer::was_replaced(size_t file, const std::vector<Usage>& regions) {
  bool has_items = false;
  for (const Usage& region : regions) {
    if (region.items == 0 || log_.place_of(region.extent.region).file != file) continue;
    FlashLog::Extent start = region.extent;
    start.bytes = std::min<uint64_t>(start.bytes, item_log::kLongestHead);
    const xseg::Result result = co_await reader_.read_extent(start);
    if (result.status != xseg::Status::kOk ||
        item_log::read_head(result.value, log_.salt_at(start.position)))
      co_return false;
    has_items = true;
  }
  co_return has_items;
}

Xjob<bool> FlashReclaimer::drop_expired(const std::vector<Usage>& regions) {
  std::bitset<FlashShape::kMaxRegions> has_expired;
  for (const Usage& region : regions) {
    has_expired[region.extent.region] =
        region.is_settled && region.expired_bytes == region.extent.bytes;
  }
  if (has_expired.none()) co_return false;
  const std::function<bool(FlashEntry)> matches = [&](FlashEntry entry) {
    return has_expired.test(log_.region_of(entry));
  };
  const uint64_t dropped = co_await drop_where(matches);
  tier_.counts().expired += dropped;
  co_return true;
}

Xjob<> FlashReclaimer::make_room(const std::vector<Usage>& regions) {
  std::vector<Usage> settled = regions;
  std::erase_if(settled, [](const Usage& region) { return !region.is_settled; });
  FlashCounts& counts = tier_.counts();
  const Usage emptiest = *std::ranges::min_element(settled, {}, live_share_of);
  if (live_share_of(emptiest) <= kMostLiveToCompact) {
    co_await compact(emptiest.extent);
    if (tier_.is_stalled()) co_return;
    const uint64_t dropped = co_await drop(emptiest.extent.region);
    counts.lost += dropped;
    co_return;
  }
  const Usage oldest = *std::ranges::min_element(settled, {}, position_of);
  const uint64_t dropped = co_await drop(oldest.extent.region);
  counts.evicted += dropped;
  counts.evicted_bytes += std::min(oldest.live_bytes, oldest.extent.bytes);
  ++counts.regions_evicted;
  log_.free(oldest.extent.region);
}

// Evicts about a 32nd of the items, the oldest. One region may hold them all.
Xjob<> FlashReclaimer::shrink_index(const std::vector<Usage>& regions) {
  std::vector<Usage> used = regions;
  std::erase_if(used, [](const Usage& region) { return region.items == 0; });
  if (used.empty()) co_return;
  const Usage oldest = *std::ranges::min_element(used, {}, position_of);
  const uint64_t end = oldest.extent.position + oldest.extent.bytes;
  const uint64_t from = std::clamp(dropped_to_, oldest.extent.position, end);
  const uint64_t bytes_per_item = (end - from) / oldest.items + 1;
  dropped_to_ = std::min(end, from + bytes_per_item * (tier_.items() / 32 + 1));
  const uint64_t dropped =
      co_await drop(oldest.extent.region, dropped_to_ - oldest.extent.position);
  tier_.counts().evicted += dropped;
  tier_.counts().evicted_bytes += dropped * bytes_per_item;
}

Xjob<> FlashReclaimer::compact(FlashLog::Extent extent) {
  uint64_t wanted = kCompactionStepBytes;
  for (uint64_t offset = 0; offset < extent.bytes && log_.items_in(extent.region) != 0;) {
    const FlashLog::Extent part{extent.region, offset, extent.position + offset,
                                std::min(wanted, extent.bytes - offset)};
    const auto has_room = [&] { return log_.buffer_room() >= part.bytes || tier_.is_stalled(); };
    co_await has_room_.until(has_room);
    const xseg::Result result = co_await reader_.read_extent(part);
    if (result.status != xseg::Status::kOk) co_return;
    wanted = kCompactionStepBytes;
    while (offset < part.offset + part.bytes) {
      const std::string_view rest = result.value.substr(offset - part.offset);
      const auto head = item_log::read_head(rest, log_.salt_at(extent.position + offset));
      if (!head && offset == part.offset) co_return;  // Damage hides where the next record starts.
      if (!head) break;
      const bool is_too_large = head->record_bytes() > log_.largest_record();
      if (!is_too_large && head->record_bytes() > rest.size()) {
        wanted = std::max(wanted, head->record_bytes());
        break;
      }
      const uint64_t hash = raw(loop_.binding().segment().hash(head->key));
      const FlashLocation at{hash,
                             log_.entry_for(hash, extent.region, offset, head->record_bytes()),
                             extent.region, offset, extent.position + offset};
      if (is_too_large) {
        tier_.erase(at);
      } else if (xtypes::has_expired(head->expiry, loop_.now())) {
        if (tier_.erase(at)) ++tier_.counts().expired;
      } else if (!tier_.rescue(at, *head, rest)) {
        // Evictions may have filled the buffer during the read. Otherwise the files are full.
        if (log_.buffer_room() >= log_.padded(head->record_bytes())) co_return;
        wanted = std::max(wanted, log_.padded(head->record_bytes()));
        break;
      }
      offset += log_.padded(head->record_bytes());
    }
  }
}

// Entries move between the pages of a table, so one pass may miss some.
Xjob<uint64_t> FlashReclaimer::drop(unsigned region, uint64_t below_offset) {
  const uint64_t first = region * log_.region_bytes();
  const uint64_t bytes = std::min(below_offset, log_.region_bytes());
  const std::function<bool(FlashEntry)> matches = [&](FlashEntry entry) {
    return log_.address_of(entry) - first < bytes;
  };
  uint64_t dropped = 0;
  while (log_.items_in(region) != 0) {
    const uint64_t more = co_await drop_where(matches);
    dropped += more;
    if (below_offset != UINT64_MAX) break;
  }
  co_return dropped;
}

Xjob<uint64_t> FlashReclaimer::drop_where(std::function<bool(FlashEntry)> matches) {
  uint64_t dropped = 0;
  const std::function<bool(FlashEntry)> counts = [&](FlashEntry entry) {
    return matches(entry) && ++dropped != 0;
  };
  size_t swept = 0;
  for (unsigned shard = 0; shard < tier_.cache().shard_count(); ++shard) {
    for (uint32_t page = 0; tier_.drop_if(shard, page, counts); ++page) {
      swept += tier_.cache().slab_bytes();
      if (swept < kSweepStepBytes) continue;
      swept = 0;
      co_await loop_.sleep_for(std::chrono::nanoseconds(0));
    }
  }
  co_return dropped;
}

}  // namespace cached
