// How an ItemLog flushes prefixes.
//
// A flush has the position of the log's end, and covers the records before that. Several may have
// one position, so each run also numbers them. The file of prefixes has each pending one's id and
// position, as little-endian 64-bit words.

#include <cassert>
#include <utility>

#include "peers/filed/items/double_file.hpp"
#include "peers/filed/items/item_log.hpp"
#include "xseg/os/error.hpp"

namespace filed {
namespace {

using xtypes::PrefixTable;

constexpr uint64_t kSweptBytesInStep = 256 << 10;

struct SavedFlush {
  uint64_t id;
  uint64_t position;
};

}  // namespace

void ItemLog::reset_prefixes() {
  constexpr size_t kPart = PrefixTable::kPartBytes;
  prefix_memory_.assign(PrefixTable::kParts * kPart, std::byte{0});
  prefixes_.open(prefix_memory_.data(), {0, kPart, 2 * kPart}, seed_);
  last_flush_ = 0;
  pass_.reset();
}

void ItemLog::load_prefixes() {
  std::unique_ptr<LogFile> file;
  std::optional<std::string> contents;
  if (folder_.open(kPrefixFile, file) == Status::kOk) contents = double_file::read(*file);
  const auto is_valid = [](std::string_view all) {
    return all.size() % sizeof(SavedFlush) == 0 &&
           all.size() / sizeof(SavedFlush) <= PrefixTable::kCapacity;
  };
  if (!contents || !is_valid(*contents)) {
    throw xseg::Error(
        "the store's file log/prefixes is damaged or unreadable. Restore the store from a backup. "
        "Or, to keep the objects and drop the items, remove the folder `log`.");
  }
  for (size_t at = 0; at < contents->size(); at += sizeof(SavedFlush)) {
    const auto saved = bytes::read<SavedFlush>(*contents, at);
    prefixes_.add(saved.id, [&] { return PrefixTable::Flush{++flushes_, saved.position}; });
    last_flush_ = std::max(last_flush_, saved.position);
  }
}

Status ItemLog::save_prefixes(const std::vector<PrefixTable::Entry>& entries) {
  if (entries.empty()) {
    const Status status = folder_.remove(kPrefixFile);
    return status == Status::kOk ? folder_.sync() : status;
  }
  std::string contents;
  for (const PrefixTable::Entry& entry : entries) {
    const SavedFlush saved{entry.id, entry.flush.position};
    contents += bytes::bytes_of(saved);
  }
  const Status status = write_draft(kPrefixDraft, contents);
  return status == Status::kOk ? rename_draft(kPrefixDraft, kPrefixFile) : status;
}

int64_t ItemLog::cost_of_prefixes() const {
  if (prefixes_.empty()) return 0;
  return static_cast<int64_t>(double_file::bytes_for(prefixes_.size() * sizeof(SavedFlush)));
}

// A start must find no record past the end that was written before now, and no region that has
// been given up. So those doubts are ended first.
Status ItemLog::flush_prefix(std::string_view prefix) {
  assert(staged_.empty());
  if (regions_.empty()) return Status::kOk;
  const uint64_t id = prefixes_.id_of(prefix);
  if (!prefixes_.has_room_for(id)) return Status::kDenied;
  Status status = truncate_tail();
  if (status == Status::kOk && must_checkpoint_) status = save_checkpoint();
  if (status != Status::kOk) return status;

  // A flush that fails may be on the disk all the same.
  last_flush_ = std::max(last_flush_, last().end());
  const PrefixTable::Flush flush{++flushes_, last_flush_};
  std::vector<PrefixTable::Entry> entries = prefixes_.entries();
  std::erase_if(entries, [id](const PrefixTable::Entry& entry) { return entry.id == id; });
  entries.push_back({id, flush});
  status = save_prefixes(entries);
  if (status == Status::kOk) prefixes_.add(id, [flush] { return flush; });
  recount();
  return status;
}

Status ItemLog::sweep_flushed(PrefixTable::Swept& swept) {
  assert(staged_.empty());
  if (prefixes_.empty()) return Status::kOk;
  if (!pass_) pass_ = {.last = prefixes_.latest()};
  for (const auto& region : regions_) {
    if (region->id < pass_->region) continue;
    if (std::exchange(pass_->region, region->id) != region->id) pass_->record = 0;
    uint32_t& next = pass_->record;
    while (next < region->count && !region->is_live(next)) ++next;
    if (next < region->count &&
        region->position_of(index_[Index::ref_of(*region, next)].offset) < pass_->last.position)
      return sweep_records(*region, next, swept);
  }
  // The dropped records have no tombstones, so only a checkpoint keeps a start from finding them.
  if (const Status status = save_checkpoint(); status != Status::kOk) return status;
  prefixes_.retire(std::exchange(pass_, std::nullopt)->last.number);
  const Status status = save_prefixes(prefixes_.entries());
  recount();
  return status;
}

Status ItemLog::sweep_records(Region& region, uint32_t& next, PrefixTable::Swept& swept) {
  const auto entry_at = [&](uint32_t number) { return index_[Index::ref_of(region, number)]; };
  const uint32_t start = entry_at(next).offset;
  uint32_t end = next;
  while (end < region.count && entry_at(end).offset - start < kSweptBytesInStep) ++end;
  const Entry final = entry_at(end - 1);
  std::string bytes(final.offset - start + std::min<size_t>(final.size, item_log::kLongestHead),
                    '\0');
  if (const Status status = region.data->read(start, bytes); status != Status::kOk) return status;
  for (; next < end; ++next) {
    if (!region.is_live(next)) continue;
    ++swept.seen;
    const std::string_view record = std::string_view(bytes).substr(entry_at(next).offset - start);
    if (!check_head(Index::ref_of(region, next), record)) ++swept.dropped;
  }
  return Status::kOk;
}

}  // namespace filed
