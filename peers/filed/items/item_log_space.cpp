// How an ItemLog counts its space and gets it back: sweeping, compacting and eviction.

#include <cassert>

#include "peers/filed/items/item_log.hpp"

namespace filed {
namespace {

constexpr const char* kReserveFile = "reserve";
constexpr uint64_t kCompactionStepBytes = 1 << 20;
constexpr uint64_t kEntriesInSweep = 1 << 17;
constexpr xseg::Seconds kPauseAfterFailedRead = 60;

// Percentages of garbage. The log is compacted while it has more than the first. When space has run
// out, a region is worth compacting from the second, or from the third if nothing may be evicted.
constexpr unsigned kUsualGarbage = 25;
constexpr unsigned kGarbageBeforeEviction = 15;
constexpr unsigned kGarbageBeforeRefusal = 2;

}  // namespace

// Enough to copy a region, with some tombstones, and to write a checkpoint.
uint64_t ItemLog::wanted_reserve() const {
  uint64_t records = 0;
  for (const auto& region : regions_) records += region->count;
  return static_cast<uint64_t>(DiskQuota::whole_blocks(region_bytes() / 8 * 9)) +
         Checkpoint::bytes_for(regions_.size() + 1, records) + 4 * DiskQuota::kBlockBytes;
}

// After a failure it waits for the next second, or for a region to be removed.
Status ItemLog::fill_reserve() {
  const uint64_t wanted = wanted_reserve();
  if (reserve_bytes_ == wanted) return Status::kOk;
  if (reserve_failed_at_ == now_) return Status::kNoSpace;
  std::unique_ptr<LogFile> file;
  Status status = folder_.open(kReserveFile, file);
  if (status == Status::kOk)
    status = wanted < reserve_bytes_ ? file->truncate(wanted) : file->allocate(wanted);
  reserve_bytes_ = wanted;
  if (status == Status::kOk) return status;
  give_up_reserve();
  if (status == Status::kNoSpace) reserve_failed_at_ = now_;
  return status;
}

void ItemLog::give_up_reserve() {
  folder_.remove(kReserveFile);
  reserve_bytes_ = 0;
}

// The reserve file, as much again for compacting to write into, and the checkpoint.
int64_t ItemLog::overhead() const {
  return static_cast<int64_t>(2 * std::max(wanted_reserve(), reserve_bytes_));
}

void ItemLog::recount() {
  if (!quota_.is_bounded()) return;
  int64_t cost = regions_.empty() && reserve_bytes_ == 0 ? 0 : overhead();
  cost += cost_of_prefixes();
  for (const auto& region : regions_) cost += Region::cost_of(region->data_bytes, region->count);
  quota_.add(cost - std::exchange(charged_, cost));
}

Status ItemLog::reserve_for(size_t record_bytes, bool is_tombstone) {
  while (quota_.is_bounded()) {
    int64_t growth = Region::cost_of(record_bytes, 1) + (charged_ == 0 ? overhead() : 0);
    if (fits_last_region(record_bytes)) {
      growth = Region::cost_of(last().data_bytes + record_bytes, last().count + 1) -
               Region::cost_of(last().data_bytes, last().count);
    }
    if (quota_.try_to_reserve(growth)) {
      charged_ += growth;
      break;
    }
    if (!staged_.empty()) return Status::kPending;
    const bool could_fit =
        quota_.could_fit(Region::cost_of(record_bytes, 1) + overhead(), charged_);
    const Status status = free_region(options_.evicts && !is_tombstone && could_fit);
    if (status != Status::kOk) return is_tombstone ? Status::kOk : status;
  }
  return Status::kOk;
}

bool ItemLog::reserve_space(int64_t bytes) {
  while (!quota_.try_to_reserve(bytes)) {
    if (!quota_.could_fit(bytes, charged_)) return false;
    if (regions_.empty() && reserve_bytes_ != 0) {
      give_up_reserve();
      recount();
    } else if (free_region(options_.evicts) != Status::kOk) {
      return false;
    }
  }
  return true;
}

Status ItemLog::free_region(bool may_evict) {
  while (sweep_entries(UINT64_MAX)) continue;
  victim_ = most_garbage(options_.evicts ? kGarbageBeforeEviction : kGarbageBeforeRefusal, true);
  if (victim_ == nullptr)
    return may_evict && !regions_.empty() ? remove_region(*regions_.front()) : Status::kNoSpace;
  Status status = Status::kOk;
  while (status == Status::kOk && victim_ != nullptr) status = compact_step(*victim_);
  return status;
}

bool ItemLog::sweep() { return sweep_entries(kEntriesInSweep + std::exchange(sweeping_debt_, 0)); }

bool ItemLog::sweep_entries(uint64_t budget) {
  assert(staged_.empty());
  const auto is_due = [this](const auto& region) {
    return region->swept != 0 || region->earliest_expiry <= now_;
  };
  for (size_t turn = 0; turn < regions_.size(); ++turn, ++next_to_sweep_) {
    next_to_sweep_ %= regions_.size();
    if (!is_due(regions_[next_to_sweep_])) continue;
    if (budget == 0) return true;
    Region& region = *regions_[next_to_sweep_];
    if (region.swept == 0) region.earliest_expiry = Region::kNothingDue;
    for (; region.swept < region.count; ++region.swept) {
      if (budget-- == 0) return true;
      const Ref ref = Index::ref_of(region, region.swept);
      if (!region.is_live(region.swept) || index_[ref].expiry == xseg::kNever) continue;
      if (xtypes::has_expired(index_[ref].expiry, now_)) {
        drop_expired(ref);
      } else {
        region.earliest_expiry = std::min(region.earliest_expiry, index_[ref].expiry);
      }
    }
    region.swept = 0;
  }
  return std::ranges::any_of(regions_, is_due);
}

Region* ItemLog::most_garbage(unsigned percent, bool may_be_last) const {
  Region* best = nullptr;
  double best_share = percent / 100.0;
  for (const auto& region : regions_) {
    const bool is_last = region.get() == &last();
    if (is_last && (!may_be_last || region->count == 0)) continue;
    if (region->live_bytes == 0) return region.get();
    const double share =
        static_cast<double>(region->garbage_bytes()) / static_cast<double>(region->total_bytes());
    if (share < best_share || region->unreadable_until > now_) continue;
    best = region.get();
    best_share = share;
  }
  return best;
}

// Compacting the last region starts another. So that waits until there is time or need for it.
Region* ItemLog::choose_victim(bool is_idle) const {
  if (is_disk_full()) return most_garbage(kGarbageBeforeEviction, true);
  if (regions_.empty()) return nullptr;
  const Stats sums = stats();
  const bool has_much = (sums.disk_bytes - sums.live_bytes) * 100 > sums.disk_bytes * kUsualGarbage;
  return most_garbage(has_much ? kUsualGarbage : 100,
                      is_idle && last().garbage_bytes() > options_.least_region_bytes);
}

bool ItemLog::is_compaction_due() const {
  return compaction_debt_ >= std::min(kCompactionStepBytes, options_.least_region_bytes) ||
         (is_disk_full() && compaction_debt_ != 0);
}

// On a full disk a region is finished at once, before tombstones take the space that it needs.
bool ItemLog::compact(bool is_idle) {
  do {
    if (victim_ == nullptr) victim_ = choose_victim(is_idle);
    if (victim_ == nullptr || compact_step(*victim_) != Status::kOk) {
      compaction_debt_ = 0;
      return false;
    }
  } while (is_compaction_due() || (is_disk_full() && victim_ != nullptr));
  return true;
}

Status ItemLog::compact_step(Region& region) {
  assert(staged_.empty());
  if (region.live_bytes == 0) return remove_region(region);
  if (&region == &last()) {
    if (const Status status = start_region(); status != Status::kOk) return status;
  }
  const auto entry_at = [&](uint32_t number) { return index_[Index::ref_of(region, number)]; };
  const uint32_t passed = entry_at(region.compacted).offset;
  while (!region.is_live(region.compacted)) ++region.compacted;
  const uint32_t start = entry_at(region.compacted).offset;
  uint32_t end = region.compacted;
  uint64_t size = 0;
  for (uint32_t number = end;
       number < region.count && entry_at(number).offset - start < kCompactionStepBytes; ++number) {
    if (!region.is_live(number)) continue;
    end = number + 1;
    size = entry_at(number).offset + entry_at(number).size - start;
  }
  compaction_debt_ -= std::min(compaction_debt_, start - passed + size);

  std::string bytes(size, '\0');
  Status status = region.data->read(start, bytes);
  if (status != Status::kOk) region.unreadable_until = now_ + kPauseAfterFailedRead;
  if (status == Status::kOk) status = copy_records(region, end, bytes);
  if (status == Status::kOk) status = commit();
  if (status != Status::kOk) victim_ = nullptr;
  return status;
}

// `bytes` start with the record `region.compacted`. A value keeps its checksum, so a copy of a
// damaged value is still found to be damaged.
Status ItemLog::copy_records(Region& region, uint32_t end, std::string_view bytes) {
  const uint32_t start = index_[Index::ref_of(region, region.compacted)].offset;
  for (uint32_t number = region.compacted; number < end; ++number) {
    if (const uint32_t ahead = number + Index::kPrefetchDistance; ahead < end)
      index_.prefetch(index_[Index::ref_of(region, ahead)].hash);
    if (!region.is_live(number)) continue;
    const Ref ref = Index::ref_of(region, number);
    const Entry entry = index_[ref];
    const std::string_view record = bytes.substr(entry.offset - start, entry.size);
    if (xtypes::has_expired(entry.expiry, now_)) {
      drop_expired(ref);
      continue;
    }
    if (!check_head(ref, record)) continue;
    const Status status = committing_if_needed([&] { return prepare_tail(entry.size); });
    if (status != Status::kOk) return status;
    const uint64_t salt = last().salt + last().data_bytes;
    const std::span<char> copy = stage(entry);
    record.copy(copy.data(), copy.size());
    item_log::resalt(copy, salt);
    counts_.copied_bytes += entry.size;
  }
  return Status::kOk;
}

}  // namespace filed
