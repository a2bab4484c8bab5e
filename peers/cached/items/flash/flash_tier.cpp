#include "peers/cached/items/flash/flash_tier.hpp"

#include "xseg/log.hpp"

namespace cached {

FlashTier::FlashTier(xtypes::Xcache& cache, FlashShape shape, size_t least_record,
                     xtypes::Seconds now)
    : cache_(cache),
      shape_(std::move(shape)),
      least_record_(least_record),
      slabs_(FlashSlabs::open(cache, shape_, now)),
      log_(*slabs_.state, shape_, slabs_.buffer),
      now_(now) {
  for (unsigned shard = 0; shard < cache.shard_count(); ++shard) {
    slabs_.index->table(shard).for_each(
        [this](xtypes::WideRef ref) { log_.add_live(FlashEntry::of(ref)); });
  }
  log_.set_time(now);
  cache.attach(this);
}

bool FlashTier::insert(uint64_t hash, xtypes::Item item) {
  const item_log::Head head{.key = item.key(),
                            .value_size = item.value_size(),
                            .cas = item.cas(),
                            .flags = item.flags(),
                            .expiry = item.expiry(),
                            .last_access = item.last_access(now_),
                            .marks = item.marks()};
  if (head.record_bytes() < least_record_) return false;
  const auto fill = [&head, &item](std::span<char> record, uint64_t salt) {
    char* end = item_log::value_room(record, head).data();
    item.read_value([&](std::string_view piece) { end += piece.copy(end, piece.size()); });
    item_log::seal(record, head, salt);
  };
  prefetch(hash);
  const std::optional<FlashEntry> entry =
      log_.append(hash, head.record_bytes(), head.expiry, FlashLog::Source::kEviction, fill);
  if (!entry) return false;
  forget(hash);
  if (slabs_.index->insert(hash, *entry)) return true;
  log_.remove_live(*entry);
  return false;
}

void FlashTier::forget(uint64_t hash) {
  const std::optional<FlashEntry> entry = slabs_.index->find(hash);
  if (!entry) return;
  slabs_.index->erase(hash, *entry);
  log_.remove_live(*entry);
}

void FlashTier::clear(unsigned shard) {
  // A kill during a flush loses the whole tier, so the regions may be reused at once.
  slabs_.index->table(shard).for_each(
      [this](xtypes::WideRef ref) { log_.remove_live(FlashEntry::of(ref)); });
  slabs_.index->clear(shard);
}

std::optional<FlashLocation> FlashTier::locate(uint64_t hash) const {
  const std::optional<FlashEntry> entry = slabs_.index->find(hash);
  return entry ? std::optional(log_.locate(hash, *entry)) : std::nullopt;
}

std::optional<FlashLocation> FlashTier::find(uint64_t hash, std::string_view key) {
  const std::optional<FlashLocation> location = locate(hash);
  if (!location || !is_flushed(location->position, key)) return location;
  forget(hash);
  return std::nullopt;
}

bool FlashTier::holds(const FlashLocation& location) const {
  const std::optional<FlashLocation> current = locate(location.hash);
  return current && current->position == location.position;
}

bool FlashTier::erase(const FlashLocation& location) {
  const std::lock_guard lock(cache_.shard_of(location.hash).mutex());
  if (!holds(location)) return false;
  forget(location.hash);
  return true;
}

bool FlashTier::rescue(const FlashLocation& location, const item_log::Head& head,
                       std::string_view record) {
  const std::lock_guard lock(cache_.shard_of(location.hash).mutex());
  if (!holds(location) || !find(location.hash, head.key)) return true;
  const auto fill = [&record](std::span<char> copy, uint64_t salt) {
    record.copy(copy.data(), copy.size());
    item_log::resalt(copy, salt);
  };
  const std::optional<FlashEntry> entry = log_.append(
      location.hash, head.record_bytes(), head.expiry, FlashLog::Source::kCompaction, fill);
  if (!entry) return false;
  // A flush that came during the append may not cover the copy's position.
  if (!find(location.hash, head.key)) {
    log_.remove_live(*entry);
    return true;
  }
  slabs_.index->replace(location.hash, location.entry, *entry);
  log_.remove_live(location.entry);
  ++counts().rescued;
  return true;
}

bool FlashTier::drop_if(unsigned shard, uint32_t page,
                        const std::function<bool(FlashEntry)>& matches) {
  const std::lock_guard lock(cache_.mutex_of(shard));
  FlashIndex::Table& table = slabs_.index->table(shard);
  if (page >= table.pages()) return false;
  std::vector<FlashEntry> dropped;
  table.erase_if(page, [&](xtypes::WideRef ref) {
    if (!matches(FlashEntry::of(ref))) return false;
    dropped.push_back(FlashEntry::of(ref));
    return true;
  });
  for (const FlashEntry entry : dropped) log_.remove_live(entry);
  return true;
}

void FlashTier::set_stalled(bool is_stalled) {
  xtypes::Seconds since = 0;
  if (is_stalled ? !stalled_since_.compare_exchange_strong(since, now_)
                 : stalled_since_.exchange(0) == 0)
    return;
  xseg::log(xseg::Level::kWarning,
            is_stalled ? "the flash files do not answer, so their items are misses until they do"
                       : "the flash files answer again");
}

void FlashTier::on_tick(xtypes::Seconds now) {
  now_ = now;
  log_.set_time(now);
  slabs_.index->trim();
}

uint64_t FlashTier::items() const {
  uint64_t items = 0;
  for (unsigned region = 0; region < log_.regions(); ++region) items += log_.items_in(region);
  return items;
}

bool FlashTier::has_too_many_items() const {
  const size_t others = 1 + FlashIndex::state_slabs(cache_) + slabs_.buffer.size();
  return items() > slabs_.index->capacity(std::max(cache_.lendable_slabs(), others) - others);
}

void FlashTier::add_stats(items::Stats& stats) const {
  const FlashCounts& own = counts();
  const std::vector<FlashLog::Usage> regions = log_.usage();
  uint64_t live = 0;
  uint64_t filled = 0;
  for (const FlashLog::Usage& region : regions) {
    live += std::min(region.live_bytes, region.extent.bytes);
    filled += region.extent.bytes;
  }
  stats.set("items", stats["items"] + items());
  stats.set("expired", stats["expired"] + own.expired);
  stats.set("stored", stats["stored"] - std::min<uint64_t>(stats["stored"], own.recached));
  const std::initializer_list<std::pair<std::string_view, uint64_t>> numbers{
      {"get_extstore", own.gets},
      {"get_aborted_extstore", 0},
      {"get_oom_extstore", 0},
      {"recache_from_extstore", own.recached},
      {"miss_from_extstore", own.misses},
      {"badcrc_from_extstore", own.damaged},
      {"extstore_memory_pressure", 0},
      {"extstore_compact_lost", own.lost},
      {"extstore_compact_rescues", own.rescued},
      {"extstore_compact_resc_cold", 0},
      {"extstore_compact_resc_old", 0},
      {"extstore_compact_skipped", 0},
      {"extstore_page_allocs", own.regions_opened},
      {"extstore_page_evictions", own.regions_evicted},
      {"extstore_page_reclaims", own.regions_reclaimed},
      {"extstore_pages_free", log_.regions() - regions.size()},
      {"extstore_pages_used", regions.size()},
      {"extstore_objects_evicted", own.evicted},
      {"extstore_objects_read", own.records_read},
      {"extstore_objects_written", own.records_written},
      {"extstore_objects_used", items()},
      {"extstore_bytes_evicted", own.evicted_bytes},
      {"extstore_bytes_written", own.bytes_written},
      {"extstore_bytes_read", own.bytes_read},
      {"extstore_bytes_used", live},
      {"extstore_bytes_fragmented", filled - live},
      {"extstore_limit_maxbytes", log_.regions() * log_.region_bytes()},
      {"extstore_io_queue", log_.unwritten_bytes() != 0 ? 1U : 0U},
      {"extstore_index_bytes", slabs_.index->bytes()},
      {"extstore_buffer_bytes", shape_.buffer_bytes},
      {"extstore_failed_writes", own.failed_writes},
      {"extstore_stalled", is_stalled() ? 1U : 0U}};
  for (const auto& [name, number] : numbers) stats.set(name, number);
}

items::Stats FlashTier::region_stats() const {
  items::Stats stats;
  for (size_t region = 0; region < log_.regions(); ++region) {
    for (const char* const name : {"version", "bytes", "bucket", "free_bucket"})
      stats.set(fmt::format("{}:{}", region, name), 0);
  }
  for (const FlashLog::Usage& region : log_.usage()) {
    stats.set(fmt::format("{}:version", region.extent.region), region.extent.position);
    stats.set(fmt::format("{}:bytes", region.extent.region),
              std::min(region.live_bytes, region.extent.bytes));
  }
  return stats;
}

}  // namespace cached
