#include "peers/filed/items/item_store.hpp"

namespace filed {
namespace {

using items::Change;

// The superblock's `cas_ceiling` is raised by this much at a time, so it is seldom written.
constexpr uint64_t kCasStep = uint64_t{1} << 30;

}  // namespace

// The state of one command across its attempts. Eviction needs the locks of other paths, so an
// attempt that lacks space ends with kPending. `execute` then evicts with no lock held, and
// retries.
struct ItemStore::Attempt {
  ItemFiles::Path path;
  xseg::Result result{};
  int64_t reserved_bytes = 0;
  int64_t wanted_bytes = 0;
  bool is_full = false;
  bool must_sync = false;
};

ItemStore::ItemStore(StoreFolder& root, DiskQuota& quota, const Settings& settings,
                     const xseg::Segment& segment)
    : root_(root),
      quota_(quota),
      settings_(settings),
      segment_(segment),
      files_(root, quota, settings.sync != Sync::kNone),
      last_cas_(std::max(root.superblock().cas_ceiling, static_cast<uint64_t>(segment.now_ns()))),
      flush_at_(root.superblock().flush_at),
      flushed_up_to_(root.superblock().flushed_up_to),
      reaper_(files_, segment, [this](const ItemHeader& header) { return expiry_of(header); }) {
  // Evicts down to --backing-size, which may be lower than in the last run.
  if (reserve_space(1)) quota.add(-1);
}

xseg::Result ItemStore::execute(xseg::Request& request) {
  if (request.op() == xseg::Op::kFlush) return {.status = flush_at(request.command().expiry)};
  Attempt current{ItemFiles::path_of(request.key())};
  const bool was_flush_planned = flush_at_ != xseg::kNever;
  for (attempt(request, current); current.result.status == Status::kPending;
       attempt(request, current)) {
    current.is_full = !reserve_space(current.wanted_bytes);
    if (!current.is_full) current.reserved_bytes += current.wanted_bytes;
  }
  quota_.add(-current.reserved_bytes);
  const Status synced = current.must_sync ? files_.sync(current.path) : Status::kOk;
  if (synced != Status::kOk) return {.status = synced};
  if (was_flush_planned || flush_at_ != xseg::kNever) current.result.marks |= xseg::kKeepNoCopy;
  return current.result;
}

Status ItemStore::flush_at(xseg::Seconds when) {
  if (const Status status = flush_if_due(); status != Status::kOk) return status;
  const std::lock_guard lock(superblock_mutex_);
  return when > segment_.now() ? save_flush(when, flushed_up_to_)
                               : save_flush(xseg::kNever, last_cas_);
}

bool ItemStore::reserve_space(int64_t bytes) {
  while (!quota_.try_to_reserve(bytes))
    if (!settings_.evicts || bytes > quota_.bound() || !reaper_.evict()) return false;
  return true;
}

void ItemStore::attempt(xseg::Request& request, Attempt& attempt) {
  const xseg::Command command = request.command();
  const std::lock_guard lock(files_.lock_of(attempt.path));
  ItemFiles::Item item;
  Status found = flush_if_due();
  // A set needs nothing of the old item, so it also replaces one that cannot be read.
  const bool is_plain_set =
      command.op == xseg::Op::kSet && command.value.size() <= settings_.largest_value;
  if (found == Status::kOk)
    found = is_plain_set ? Status::kNotFound : files_.load(attempt.path, command.key, item);
  if (found == Status::kOk && xtypes::has_expired(expiry_of(item.header), segment_.now()))
    found = Status::kNotFound;
  if (found != Status::kOk) item = {};
  xseg::Result& result = attempt.result = {.status = found};
  if (found != Status::kOk && found != Status::kNotFound) return;

  const items::ItemState state{item.header.flags, item.header.expiry, visible_cas(item.cas),
                               item.value.size(), item.value,         item.header.marks};
  const items::Effect effect =
      items::effect_of(command, found == Status::kOk ? &state : nullptr, settings_.largest_value);
  const bool gives_value = returns_value(command.op) && !command.has(xseg::kNoValue);
  if (gives_value && item.value.size() > request.room().size()) {
    result = {.status = Status::kNeedsRoom, .number = item.value.size()};
    return;
  }
  result = items::result_of(command, state, effect,
                            found == Status::kOk ? item.header.written : segment_.now());
  // A delete that misses is synced too: the item may have been evicted, which is not synced.
  attempt.must_sync |= effect.change != Change::kNone || command.op == xseg::Op::kDelete;
  if (effect.change != Change::kNone) {
    request.forbid_repeat();
    if (const Status status = change(command, effect, item, attempt); status != Status::kOk) {
      // A set that fails must not leave the older value to be read.
      if (status != Status::kPending && command.op == xseg::Op::kSet) files_.remove(attempt.path);
      result = {.status = status};
      return;
    }
  }
  char* const room = request.room().data();
  if (gives_value) result.value = {room, item.value.copy(room, item.value.size())};
}

// Applies an effect to the item's file. Returns kPending if space has to be freed first.
Status ItemStore::change(const xseg::Command& command, const items::Effect& effect,
                         const ItemFiles::Item& old, Attempt& attempt) {
  if (effect.change == Change::kErase) return files_.remove(attempt.path);
  ItemHeader header = old.header;
  header.expiry = effect.expiry;
  header.marks = effect.marks;
  header.written = segment_.now();
  std::string joined;
  std::string_view value = old.value;
  if (effect.change == Change::kStore) {
    attempt.result.flags = header.flags = effect.flags;
    value = effect.new_bytes(command);
    if (effect.old_value == items::OldValue::kFirst) value = joined.append(old.value).append(value);
    if (effect.old_value == items::OldValue::kLast) value = joined.append(value).append(old.value);
  }
  const bool is_new_version = effect.change != Change::kAmend;
  if (is_new_version) header.has_own_cas = effect.cas.has_value();
  const int64_t growth = files_.growth_for(attempt.path, header, command.key.size() + value.size());
  attempt.wanted_bytes = growth - attempt.reserved_bytes;
  if (!quota_.try_to_reserve(attempt.wanted_bytes))
    return attempt.is_full ? Status::kNoSpace : Status::kPending;
  attempt.reserved_bytes = growth;
  Status status = is_new_version ? issue_cas(header.sequence) : Status::kOk;
  const uint64_t cas = is_new_version ? effect.cas.value_or(header.sequence) : old.cas;
  if (status == Status::kOk) status = files_.save(attempt.path, header, cas, command.key, value);
  if (status != Status::kOk) return status;
  attempt.reserved_bytes = 0;
  attempt.result.cas = visible_cas(cas);
  reaper_.schedule(attempt.path.folder, expiry_of(header));
  return Status::kOk;
}

// A delayed flush covers every existing item: once it is due, `flush_if_due` records it before any
// later item is saved.
xseg::Seconds ItemStore::expiry_of(const ItemHeader& header) const {
  const xseg::Seconds planned = flush_at_;
  if (header.sequence <= flushed_up_to_) return xseg::kLongAgo;
  const bool both = planned != xseg::kNever && header.expiry != xseg::kNever;
  return both ? std::min(planned, header.expiry) : std::max(planned, header.expiry);
}

Status ItemStore::issue_cas(uint64_t& cas) {
  const std::lock_guard lock(superblock_mutex_);
  if (last_cas_ >= root_.superblock().cas_ceiling) {
    Superblock superblock = root_.superblock();
    superblock.cas_ceiling = last_cas_ + kCasStep;
    if (const Status status = root_.save(superblock); status != Status::kOk) return status;
  }
  cas = ++last_cas_;
  return Status::kOk;
}

Status ItemStore::flush_if_due() {
  if (!xtypes::has_expired(flush_at_, segment_.now())) return Status::kOk;
  const std::lock_guard lock(superblock_mutex_);
  if (!xtypes::has_expired(flush_at_, segment_.now())) return Status::kOk;
  return save_flush(xseg::kNever, last_cas_);
}

Status ItemStore::save_flush(xseg::Seconds planned, uint64_t up_to) {
  Superblock superblock = root_.superblock();
  superblock.flush_at = planned;
  superblock.flushed_up_to = up_to;
  superblock.cas_ceiling = std::max(superblock.cas_ceiling, up_to);
  if (const Status status = root_.save(superblock); status != Status::kOk) return status;
  flushed_up_to_ = up_to;
  flush_at_ = planned;
  for (unsigned folder = 0; folder < ItemFiles::kFolders; ++folder)
    reaper_.schedule(folder, planned == xseg::kNever ? xseg::kLongAgo : planned);
  return Status::kOk;
}

}  // namespace filed
