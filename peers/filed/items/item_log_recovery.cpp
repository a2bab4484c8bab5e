// How an ItemLog is opened.

#include <set>

#include "peers/filed/items/item_log.hpp"
#include "xseg/log.hpp"
#include "xseg/os/error.hpp"

namespace filed {
namespace {

void check_recovery(Status status) {
  if (status == Status::kOk) return;
  throw xseg::Error("cannot open the folder `log` of the store ({}). Check its disk.",
                    name_of(status));
}

uint64_t size_of_file(LogFile& file) {
  uint64_t bytes = 0;
  check_recovery(file.size(bytes));
  return bytes;
}

// Returns one more than the number of the last intact entry from `first` on, or else `first`.
uint64_t end_of_entries(SummaryReader& summary, uint64_t first) {
  uint64_t end = first;
  for (uint64_t number = first; number < summary.count(); ++number)
    if (summary.at(number)) end = number + 1;
  return end;
}

}  // namespace

ItemLog::ItemLog(LogFolder& folder, DiskQuota& quota, const Options& options, xseg::Seconds now)
    : folder_(folder), quota_(quota), options_(options), now_(now), index_(options.index_shape) {
  bool has_prefixes = false;
  const Checkpoint checkpoint = load_checkpoint(has_prefixes);
  seed_ = checkpoint.seed;
  next_id_ = checkpoint.next_id;
  reset_prefixes();
  if (has_prefixes) load_prefixes();
  uint64_t live = 0;
  for (const Checkpoint::Region& saved : checkpoint.regions)
    for (const uint64_t word : saved.live) live += static_cast<uint64_t>(std::popcount(word));
  if (live != 0) index_.reset(live);

  bool has_lost = false;
  for (const Checkpoint::Region& saved : checkpoint.regions)
    has_lost |= recover(saved, &saved == &checkpoint.regions.back());
  if (!regions_.empty()) {
    // What was replayed may be only in the page cache, if the last run was killed.
    check_recovery(last().data->sync());
    if (has_lost) check_recovery(save_checkpoint());
    for (const auto& region : regions_) finish_recovery(*region);
    full_at_ = region_bytes();
    fill_reserve();
  }
  recount();
}

// Also removes the files that the checkpoint does not name, but for that of the prefixes.
Checkpoint ItemLog::load_checkpoint(bool& has_prefixes) {
  // The last run may have been killed before it synced its checkpoint's name.
  check_recovery(folder_.sync());
  std::vector<std::string> names;
  check_recovery(folder_.list(names));
  std::optional<Checkpoint> checkpoint = Checkpoint{options_.seed};
  std::unique_ptr<LogFile> file;
  if (std::ranges::find(names, Checkpoint::kFile) != names.end()) {
    check_recovery(folder_.open(Checkpoint::kFile, file));
    checkpoint = Checkpoint::read_from(*file);
  } else {
    for (const std::string& name : names) {
      if (!name.ends_with(".data")) continue;
      check_recovery(folder_.open(name, file));
      if (size_of_file(*file) != 0) checkpoint.reset();
    }
  }
  if (!checkpoint) {
    throw xseg::Error(
        "the store's file log/checkpoint is missing, damaged or unreadable. Restore the store from "
        "a backup. Or, to keep the objects and drop the items, remove the folder `log`.");
  }
  std::set<std::string> named{Checkpoint::kFile};
  has_prefixes = !checkpoint->regions.empty() && std::ranges::count(names, kPrefixFile) != 0;
  if (has_prefixes) named.insert(kPrefixFile);
  for (const Checkpoint::Region& saved : checkpoint->regions) {
    const Region region(saved.id, checkpoint->seed);
    named.insert({region.data_name(), region.summary_name()});
  }
  for (const std::string& name : names)
    if (!named.contains(name)) folder_.remove(name);
  return std::move(*checkpoint);
}

bool ItemLog::recover(const Checkpoint::Region& saved, bool is_last) {
  Region& region = *regions_.emplace_back(std::make_unique<Region>(saved.id, seed_));
  check_recovery(folder_.open(region.data_name(), region.data));
  check_recovery(folder_.open(region.summary_name(), region.summary));
  const uint64_t file_bytes = size_of_file(*region.data);
  SummaryReader summary(*region.summary, size_of_file(*region.summary), region.salt);
  const uint64_t committed = is_last ? end_of_entries(summary, saved.count) : saved.count;
  while (is_last || region.count < committed) {
    std::optional<Entry> entry = summary.at(region.count);
    if (entry && region.summarized == region.count) ++region.summarized;
    if (!entry) entry = entry_from_record(region, file_bytes, region.count < committed);
    if (!entry || region.data_bytes + entry->size > UINT32_MAX) break;
    index_.push(region, *entry);
  }
  replay(region, saved);

  // The records after a lost one cannot be found, but their entries tell which items they replaced.
  for (uint64_t number = std::max<uint64_t>(region.count, saved.count); number < committed;
       ++number) {
    const std::optional<Entry> entry = summary.at(number);
    if (const Ref ref = entry ? index_.find(entry->hash) : Ref::kNone; ref != Ref::kNone)
      index_.unlink(ref);
  }
  region.summary.reset();
  if (region.count >= committed) return false;
  counts_.damaged += committed - region.count;
  xseg::log(xseg::Level::kWarning,
            fmt::format("log/{} and its summary are damaged, so its last {} records are dropped",
                        region.data_name(), committed - region.count));
  return true;
}

// Removes what follows the records and their entries, so that it cannot pass for later ones. Any
// region may become the last, if those after it are removed.
void ItemLog::finish_recovery(Region& region) {
  const bool is_last = &region == &last();
  const auto trim = [is_last](LogFile& file, uint64_t bytes) {
    const bool is_longer = size_of_file(file) > bytes;
    if (is_longer) check_recovery(file.truncate(bytes));
    if (is_longer || is_last) check_recovery(file.sync());
  };
  check_recovery(folder_.open(region.summary_name(), region.summary));
  trim(*region.summary, region.count * kSummaryEntryBytes);
  trim(*region.data, region.data_bytes);
  write_summary(region);
  if (!is_last) region.summary.reset();
}

// Reads the record that follows the region's entries. One that may be torn must be whole. Of one
// that was committed the head is enough: a damaged value is found when it is read.
std::optional<Entry> ItemLog::entry_from_record(Region& region, uint64_t file_bytes,
                                                bool is_committed) {
  const uint64_t offset = region.data_bytes;
  if (offset >= file_bytes) return std::nullopt;
  std::string start(std::min<uint64_t>(item_log::kLongestHead, file_bytes - offset), '\0');
  check_recovery(region.data->read(offset, start));
  const std::optional<item_log::Head> head = item_log::read_head(start, region.salt + offset);
  if (!head || head->value_size > xseg::limits::kValueBytes) return std::nullopt;
  if (!is_committed) {
    if (head->record_bytes() > file_bytes - offset) return std::nullopt;
    std::string record(head->record_bytes(), '\0');
    check_recovery(region.data->read(offset, record));
    if (!item_log::read_value(record, *head)) return std::nullopt;
  }
  return Entry{.hash = hash_of(head->key),
               .size = static_cast<uint32_t>(head->record_bytes()),
               .expiry = head->expiry,
               .is_tombstone = head->is_tombstone};
}

// Applies the records that the checkpoint has as live, and then all that are past its count.
void ItemLog::replay(Region& region, const Checkpoint::Region& saved) {
  const auto applies = [&saved](uint32_t number) {
    return number >= saved.count || (saved.live[number / 64] >> number % 64 & 1) != 0;
  };
  for (uint32_t number = 0; number < region.count; ++number) {
    if (const uint32_t ahead = number + Index::kPrefetchDistance; ahead < region.count)
      index_.prefetch(index_[Index::ref_of(region, ahead)].hash);
    if (!applies(number)) continue;
    const Ref ref = Index::ref_of(region, number);
    const Entry& entry = index_[ref];
    if (const Ref older = index_.find(entry.hash); older != Ref::kNone) index_.unlink(older);
    if (!entry.is_tombstone && !xtypes::has_expired(entry.expiry, now_)) index_.link(ref);
  }
}

}  // namespace filed
