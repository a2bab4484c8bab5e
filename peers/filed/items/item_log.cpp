// ItemLog's reads, appends and commits, and its list of regions.

#include "peers/filed/items/item_log.hpp"

#include <cassert>

#include "peers/filed/items/double_file.hpp"
#include "xseg/log.hpp"

namespace filed {
namespace {

using item_log::Head;

constexpr uint64_t kLargestRegion = 1 << 30;
constexpr uint64_t kLeastBoundedRegion = 64 << 10;
constexpr uint64_t kRegionsInLog = 32;
constexpr size_t kMostStagedBytes = 4 << 20;
constexpr uint64_t kMostZerosAhead = 256 << 10;
constexpr size_t kItemsInScanStep = 256;
// A victim is at least a quarter garbage, so compacting this many times what is written keeps up.
constexpr uint64_t kCompactionPace = 5;

}  // namespace

Status ItemLog::erase(LogFolder& folder) {
  std::vector<std::string> names;
  Status status = folder.list(names);
  for (const std::string& name : names)
    if (status == Status::kOk) status = folder.remove(name);
  return status == Status::kOk ? folder.sync() : status;
}

ItemLog::Stats ItemLog::stats() const {
  Stats stats = counts_;
  stats.items = index_.live_count();
  stats.pending_prefixes = prefixes_.size();
  for (const auto& region : regions_) {
    stats.disk_bytes += region->total_bytes();
    stats.live_bytes += region->live_bytes;
  }
  return stats;
}

uint64_t ItemLog::region_bytes() const {
  const uint64_t bytes =
      std::clamp(stats().disk_bytes / kRegionsInLog, options_.least_region_bytes, kLargestRegion);
  if (!quota_.is_bounded()) return bytes;
  return std::min(
      bytes, std::max(static_cast<uint64_t>(quota_.bound()) / kRegionsInLog, kLeastBoundedRegion));
}

bool ItemLog::fits_last_region(size_t record_bytes) const {
  return !regions_.empty() && last().end() >= last_flush_ &&
         (last().count == 0 ||
          last().total_bytes() + record_bytes + kSummaryEntryBytes <= full_at_);
}

Status ItemLog::find(std::string_view key, Item& item) {
  const Ref ref = index_.find(hash_of(key));
  if (ref == Ref::kNone) return Status::kNotFound;
  if (xtypes::has_expired(index_[ref].expiry, now_)) {
    drop_expired(ref);
    return Status::kNotFound;
  }
  item.record.resize(index_[ref].size);
  if (const Status status = read(ref, item.record); status != Status::kOk) return status;
  const std::optional<Head> head = check_head(ref, item.record);
  if (!head || head->key != key) return Status::kNotFound;
  const std::optional<std::string_view> value = item_log::read_value(item.record, *head);
  if (!value) {
    drop_damaged(ref);
    return Status::kNotFound;
  }
  item.head = *head;
  item.value = *value;
  return Status::kOk;
}

void ItemLog::read_ahead(std::string_view key) {
  if (const Ref ref = index_.find(hash_of(key)); ref != Ref::kNone)
    index_.region_of(ref).data->read_ahead(index_[ref].offset, index_[ref].size);
}

void ItemLog::prefetch(std::span<const std::string_view> keys) const {
  std::vector<uint64_t> hashes(keys.size());
  std::ranges::transform(keys, hashes.begin(), std::bind_front(&ItemLog::hash_of, this));
  index_.prefetch(hashes);
}

Status ItemLog::scan(uint64_t& cursor, const std::function<bool(const Head&)>& visit) {
  assert(staged_.empty());
  const std::vector<Ref> refs = index_.scan(cursor, kItemsInScanStep + 1);
  const auto head_bytes = [this](Ref ref) {
    return std::min<size_t>(index_[ref].size, item_log::kLongestHead);
  };
  for (const Ref ref : refs)
    index_.region_of(ref).data->read_ahead(index_[ref].offset, head_bytes(ref));
  std::string bytes;
  for (size_t i = 0; i < refs.size(); ++i) {
    cursor = index_.position_of(refs[i]);
    if (i == kItemsInScanStep) return Status::kOk;
    if (xtypes::has_expired(index_[refs[i]].expiry, now_)) continue;
    bytes.resize(head_bytes(refs[i]));
    if (const Status status = read(refs[i], bytes); status != Status::kOk) return status;
    const std::optional<Head> head = check_head(refs[i], bytes);
    if (head && !visit(*head)) return Status::kOk;
  }
  cursor = 0;
  return Status::kOk;
}

Status ItemLog::read(Ref ref, std::span<char> into) {
  const Region& region = index_.region_of(ref);
  const uint64_t offset = index_[ref].offset;
  const uint64_t written = last().data_bytes - staged_bytes_.size();
  if (&region != &last() || offset < written) return region.data->read(offset, into);
  staged_bytes_.copy(into.data(), into.size(), offset - written);
  return Status::kOk;
}

std::optional<Head> ItemLog::check_head(Ref ref, std::string_view bytes) {
  const Entry& entry = index_[ref];
  const Region& region = index_.region_of(ref);
  const std::optional<Head> head = item_log::read_head(bytes, region.salt + entry.offset);
  if (!head || head->record_bytes() != entry.size) {
    drop_damaged(ref);
  } else if (region.position_of(entry.offset) < prefixes_.find(head->key).position) {
    drop_expired(ref);
  } else {
    return head;
  }
  return std::nullopt;
}

void ItemLog::drop_damaged(Ref ref) {
  // One bad file can have millions of records.
  if (std::has_single_bit(++counts_.damaged)) {
    xseg::log(xseg::Level::kWarning,
              fmt::format("dropping a damaged item of log/{} ({} so far)",
                          index_.region_of(ref).data_name(), counts_.damaged));
  }
  index_.unlink(ref);
  has_unsaved_losses_ = true;
}

void ItemLog::drop_expired(Ref ref) {
  index_.unlink(ref);
  ++counts_.reclaimed;
}

Status ItemLog::append(const Head& head, std::string_view first, std::string_view second) {
  const size_t size = head.record_bytes();
  if (!head.is_tombstone && !index_.has_room_for(hash_of(head.key))) return Status::kNoSpace;
  Status status = reserve_for(size, head.is_tombstone);
  if (status == Status::kOk && !head.is_tombstone &&
      (reserve_bytes_ == 0 || !fits_last_region(size))) {
    status = staged_.empty() ? fill_reserve() : Status::kPending;
  }
  if (status == Status::kOk) status = prepare_tail(size);
  // The checkpoint of a new region may have needed the reserve.
  if (status == Status::kOk && !head.is_tombstone && reserve_bytes_ == 0) status = Status::kNoSpace;
  if (status != Status::kOk) {
    recount();
    return status;
  }
  stage_item(head, first, second);
  compaction_debt_ += kCompactionPace * (size + kSummaryEntryBytes);
  sweeping_debt_ += 2;
  return Status::kOk;
}

Status ItemLog::append_anyway(const Head& head, std::string_view value) {
  const Status status = prepare_tail(head.record_bytes());
  if (status == Status::kOk) stage_item(head, value, {});
  return status;
}

Status ItemLog::prepare_tail(size_t record_bytes) {
  const bool fits = fits_last_region(record_bytes);
  if (!staged_.empty())
    return fits && staged_bytes_.size() < kMostStagedBytes ? Status::kOk : Status::kPending;
  if (!fits) return start_region();
  const Status status = truncate_tail();
  return status == Status::kOk && must_checkpoint_ ? save_checkpoint() : status;
}

std::span<char> ItemLog::stage(const Entry& entry) {
  const Staged staged{index_.push(last(), entry), index_.find(entry.hash)};
  if (staged.replaced != Ref::kNone) index_.unlink(staged.replaced);
  if (!entry.is_tombstone) index_.link(staged.added);
  staged_.push_back(staged);
  staged_bytes_.resize(staged_bytes_.size() + entry.size);
  return std::span(staged_bytes_).last(entry.size);
}

void ItemLog::stage_item(const Head& head, std::string_view first, std::string_view second) {
  assert(first.size() + second.size() == head.value_size);
  const uint64_t salt = last().salt + last().data_bytes;
  const std::span<char> record = stage({.hash = hash_of(head.key),
                                        .size = static_cast<uint32_t>(head.record_bytes()),
                                        .expiry = head.expiry,
                                        .is_tombstone = head.is_tombstone});
  char* const value = item_log::value_room(record, head).data();
  second.copy(value + first.copy(value, first.size()), second.size());
  item_log::seal(record, head, salt);
  if (!head.is_tombstone) ++staged_items_;
}

Status ItemLog::commit() {
  if (staged_.empty()) return Status::kOk;
  Region& region = last();
  const uint64_t offset = region.data_bytes - staged_bytes_.size();
  zero_ahead();
  Status status = region.data->write(offset, staged_bytes_);
  if (status == Status::kOk) status = region.data->sync();
  if (status == Status::kOk) {
    write_summary(region);
    counts_.stored += staged_items_;
    ++counts_.commits;
  } else {
    if (status == Status::kNoSpace) give_up_reserve();
    roll_back();
  }
  staged_.clear();
  staged_items_ = 0;
  staged_bytes_.clear();
  if (staged_bytes_.capacity() > 4 * kMostStagedBytes) staged_bytes_.shrink_to_fit();
  recount();
  return status;
}

// A sync takes half as long if the file has not grown, since it then writes no metadata. So a small
// commit that extends the file also writes zeros, for the next few to overwrite. The quota has
// space for them in `overhead`.
void ItemLog::zero_ahead() {
  Region& region = last();
  const uint64_t left = full_at_ - std::min(full_at_, region.total_bytes());
  const uint64_t zeros = std::min({kMostZerosAhead, full_at_ / 8, left});
  if (!options_.zeroes_ahead || is_disk_full() || region.data_bytes <= region.zeroed_to ||
      staged_bytes_.size() > zeros / 3) {
    return;
  }
  staged_bytes_.append(zeros, '\0');
  region.zeroed_to = region.data_bytes + zeros;
}

void ItemLog::roll_back() {
  for (; !staged_.empty(); staged_.pop_back()) {
    const auto [added, replaced] = staged_.back();
    if (index_.is_live(added)) index_.unlink(added);
    if (replaced != Ref::kNone) index_.link(replaced);
    index_.pop(last());
  }
  must_truncate_ = true;
  truncate_tail();
}

Status ItemLog::truncate_tail() {
  if (!must_truncate_) return Status::kOk;
  last().zeroed_to = 0;
  Status status = last().data->truncate(last().data_bytes);
  if (status == Status::kOk) status = last().data->sync();
  must_truncate_ = status != Status::kOk;
  return status;
}

// A failure loses nothing: the next call writes the entries again, and a start reads the records
// that have none.
void ItemLog::write_summary(Region& region) {
  if (region.summarized == region.count) return;
  if (!region.summary && folder_.open(region.summary_name(), region.summary) != Status::kOk) return;
  std::string bytes;
  for (uint32_t number = region.summarized; number < region.count; ++number)
    append_summary_entry(bytes, index_[Index::ref_of(region, number)], region.salt + number);
  const Status status = region.summary->write(region.summarized * kSummaryEntryBytes, bytes);
  if (status == Status::kOk) region.summarized = region.count;
  if (status == Status::kNoSpace) give_up_reserve();
}

Status ItemLog::start_region() {
  assert(staged_.empty());
  must_truncate_ |= !regions_.empty() && last().zeroed_to > last().data_bytes;
  if (const Status status = truncate_tail(); status != Status::kOk) return status;
  if (!regions_.empty()) {
    write_summary(last());
    if (const std::unique_ptr<LogFile> summary = std::move(last().summary)) summary->sync();
  }
  Region& region = *regions_.emplace_back(std::make_unique<Region>(next_id_++, seed_));
  Status status = folder_.open(region.data_name(), region.data);
  if (status == Status::kOk) status = folder_.open(region.summary_name(), region.summary);
  if (status == Status::kOk) status = save_checkpoint();
  if (status == Status::kOk) {
    full_at_ = region_bytes();
    return status;
  }
  if (status == Status::kNoSpace) give_up_reserve();
  folder_.remove(region.data_name());
  folder_.remove(region.summary_name());
  regions_.pop_back();
  return status;
}

// The records that are still live are evicted.
Status ItemLog::remove_region(Region& region) {
  assert(staged_.empty());
  if (const Status status = save_checkpoint(&region); status != Status::kOk) return status;
  for (uint32_t number = 0; region.live_bytes != 0; ++number) {
    if (!region.is_live(number)) continue;
    const Ref ref = Index::ref_of(region, number);
    ++counts_.evicted;
    if (index_[ref].expiry != xseg::kNever) ++counts_.evicted_with_expiry;
    index_.unlink(ref);
  }
  index_.release(region);
  folder_.remove(region.data_name());
  folder_.remove(region.summary_name());
  if (&region == &last()) must_truncate_ = false;
  if (&region == victim_) victim_ = nullptr;
  std::erase_if(regions_, [&region](const auto& other) { return other.get() == &region; });
  reserve_failed_at_ = 0;
  recount();
  return Status::kOk;
}

Status ItemLog::save_checkpoint(const Region* without) {
  Checkpoint checkpoint{seed_, next_id_};
  for (const auto& region : regions_) {
    if (region.get() != without)
      checkpoint.regions.push_back({region->id, region->count, region->live});
  }
  Status status = write_draft(Checkpoint::kDraft, checkpoint.contents());
  if (status != Status::kOk) return status;
  status = rename_draft(Checkpoint::kDraft, Checkpoint::kFile);
  must_checkpoint_ = status != Status::kOk;
  if (status == Status::kOk) has_unsaved_losses_ = false;
  return status;
}

Status ItemLog::write_draft(const char* draft, std::string_view contents) {
  const Status status = double_file::write_draft(folder_, draft, contents);
  if (status != Status::kNoSpace || reserve_bytes_ == 0) return status;
  give_up_reserve();
  return double_file::write_draft(folder_, draft, contents);
}

Status ItemLog::rename_draft(const char* draft, const char* name) {
  const Status status = folder_.rename(draft, name);
  return status == Status::kOk ? folder_.sync() : status;
}

Status ItemLog::clear() {
  assert(staged_.empty());
  counts_.reclaimed += index_.live_count();
  index_.reset(0);
  regions_.clear();
  seed_ = xseg::hash_key(bytes::bytes_of(seed_), options_.seed);
  reset_prefixes();
  victim_ = nullptr;
  must_truncate_ = must_checkpoint_ = has_unsaved_losses_ = false;
  reserve_bytes_ = 0;
  reserve_failed_at_ = 0;
  recount();
  return erase(folder_);
}

void ItemLog::close() {
  if (regions_.empty()) return;
  truncate_tail();
  write_summary(last());
  if (last().summary) last().summary->sync();
  save_checkpoint();
}

}  // namespace filed
