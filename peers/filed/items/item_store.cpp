#include "peers/filed/items/item_store.hpp"

#include <sys/random.h>

#include "peers/common/items/prefix_flush.hpp"
#include "peers/common/items/replication.hpp"
#include "peers/common/items/topics.hpp"
#include "peers/filed/items/migration.hpp"

namespace filed {
namespace {

using items::Change;
using xseg::Op;

// The superblock's `cas_ceiling` is raised by this much at a time, so it is seldom written.
constexpr uint64_t kCasStep = uint64_t{1} << 30;
constexpr std::chrono::nanoseconds kRestAfterFailure = std::chrono::seconds(5);

// Opens the log's folder, and empties it if a flush is due, which may have been interrupted.
DiskFolder open_log_folder(const StoreFolder& root, Sync sync, xseg::Seconds now) {
  if (xtypes::has_expired(root.superblock().flush_at, now)) ItemStore::erase(root);
  return {root.open_folder(root.fd(), "log"), sync != Sync::kNone};
}

ItemLog::Options log_options(const Settings& settings) {
  ItemLog::Options options{.evicts = settings.evicts, .zeroes_ahead = settings.sync != Sync::kNone};
  xseg::checked(::getrandom(&options.seed, sizeof options.seed, 0), "draw a seed");
  return options;
}

}  // namespace

ItemStore::ItemStore(StoreFolder& root, DiskQuota& quota, const Settings& settings,
                     const xseg::Segment& segment)
    : root_(root),
      settings_(settings),
      segment_(segment),
      now_(segment.now()),
      last_cas_(std::max(root.superblock().cas_ceiling, static_cast<uint64_t>(segment.now_ns()))),
      folder_(open_log_folder(root, settings.sync, now_)),
      log_(folder_, quota, log_options(settings), now_) {
  xseg::checked(::fsync(root.fd()), "sync " + xseg::quoted(root.path()));
  const bool is_flushed = xtypes::has_expired(root.superblock().flush_at, now_);
  migrate_item_files(root, log_, is_flushed ? UINT64_MAX : root.superblock().flushed_up_to, now_);
  quota.add(8 * DiskQuota::kBlockBytes);  // The folders, and the superblock.
  // Evicts down to --backing-size, which may be lower than in the last run.
  if (reserve_space(1)) quota.add(-1);
}

void ItemStore::erase(const StoreFolder& root) {
  DiskFolder folder(root.open_folder(root.fd(), "log"), true);
  if (ItemLog::erase(folder) != Status::kOk)
    throw xseg::Error("cannot remove the items of the store " + xseg::quoted(root.path()));
}

void ItemStore::execute(std::span<Task> tasks) {
  const std::lock_guard lock(mutex_);
  std::vector<std::string_view> keys;
  keys.reserve(tasks.size());
  for (const Task& task : tasks) keys.push_back(task.request.key());
  log_.prefetch(keys);
  // The later items are then fetched while the first is being served.
  for (const Task& task : tasks.subspan(1)) {
    if (task.request.op() == Op::kSet) {
      log_.prefetch(task.request.key());
    } else if (task.request.is_on_item()) {
      log_.read_ahead(task.request.key());
    }
  }
  while (!tasks.empty()) tasks = tasks.subspan(execute_group(tasks));
  publish();
}

size_t ItemStore::execute_group(std::span<Task> tasks) {
  Task& first = tasks.front();
  if (const Status status = catch_up(); status != Status::kOk) {
    first.result = {.status = status};
    return 1;
  }
  if (!first.request.is_on_item()) {
    const Op op = first.request.op();
    first.result = {.status = Status::kUnsupported};
    if (op == Op::kScan) first.result = scan(first.request);
    if (op == Op::kFlush) first.result.status = flush_at(first.request.command().expiry);
    if (op == Op::kFlushPrefix) first.result = flush_prefix(first.request.key());
    return 1;
  }
  // Any result may depend on a staged change, so after a failed commit the whole group runs again.
  // A full disk has then freed its reserve, which is for deletes only.
  for (Refusal refusal;;) {
    size_t count = 0;
    for (; count < tasks.size() && tasks[count].request.is_on_item(); ++count) {
      tasks[count].result = run(tasks[count].request, refusal);
      if (tasks[count].result.status == Status::kPending) break;
    }
    const Status status = log_.commit();
    if (status == Status::kOk) return count;
    tasks = tasks.first(count);
    if (status != Status::kNoSpace || refusal.of_items != Status::kOk) refusal.of_deletes = status;
    refusal.of_items = status;
  }
}

xseg::Result ItemStore::run(xseg::Request& request, Refusal refusal) {
  const xseg::Command command = request.command();
  ItemLog::Item item;
  // A set needs nothing of the old item, so it also replaces one that cannot be read.
  const bool is_plain_set =
      command.op == Op::kSet && command.value.size() <= settings_.largest_value;
  const Status found = is_plain_set ? Status::kNotFound : log_.find(command.key, item);
  if (found != Status::kOk && found != Status::kNotFound) return {.status = found};
  const bool is_hit = found == Status::kOk;

  const items::ItemState state{item.head.flags,   item.head.expiry, visible_cas(item.head.cas),
                               item.value.size(), item.value,       item.head.marks};
  items::Effect effect =
      items::effect_of(command, is_hit ? &state : nullptr, settings_.largest_value);
  const bool gives_value = returns_value(command.op) && !command.has(xseg::kNoValue);
  if (gives_value && item.value.size() > request.room().size())
    return {.status = Status::kNeedsRoom, .number = item.value.size()};
  // A record that was read as damaged might read well after a restart.
  if (!is_hit && command.op == Op::kDelete && log_.has_unsaved_losses())
    effect.change = Change::kErase;

  xseg::Result result =
      items::result_of(command, state, effect, is_hit ? item.head.last_access : now_);
  if (effect.change != Change::kNone) {
    request.forbid_repeat();
    Status status = effect.change == Change::kErase ? refusal.of_deletes : refusal.of_items;
    if (status == Status::kOk) status = change(command, effect, item, result);
    if (status != Status::kOk) return {.status = status};
  }
  char* const room = request.room().data();
  if (gives_value) result.value = {room, item.value.copy(room, item.value.size())};
  if (root_.superblock().flush_at != xseg::kNever) result.marks |= xseg::kKeepNoCopy;
  return result;
}

Status ItemStore::change(const xseg::Command& command, const items::Effect& effect,
                         const ItemLog::Item& old, xseg::Result& result) {
  if (effect.change == Change::kErase)
    return log_.append({.key = command.key, .is_tombstone = true}, {});
  item_log::Head head = old.head;
  head.key = command.key;
  head.expiry = effect.expiry;
  head.marks = effect.marks;
  head.last_access = now_;
  std::string_view first = old.value;
  std::string_view second;
  if (effect.change == Change::kStore) {
    result.flags = head.flags = effect.flags;
    second = effect.new_bytes(command);
    if (effect.old_value == items::OldValue::kDropped) first = {};
    if (effect.old_value == items::OldValue::kLast) std::swap(first, second);
  }
  head.value_size = first.size() + second.size();
  if (effect.change != Change::kAmend) {
    if (const Status status = issue_cas(head.cas); status != Status::kOk) return status;
    head.cas = effect.cas.value_or(head.cas);
  }
  result.cas = visible_cas(head.cas);
  return log_.append(head, first, second);
}

xseg::Result ItemStore::scan(const xseg::Request& request) {
  constexpr size_t kLeastRoom = items::ScanPage::kLeastRoom;
  if (request.room().size() < kLeastRoom)
    return {.status = Status::kNeedsRoom, .number = kLeastRoom};
  items::ScanPage page(request.room());
  uint64_t cursor = request.payload_as<items::ReplicationPayload>().cursor;
  const Status status = log_.scan(cursor, [&](const item_log::Head& head) {
    return page.add({.cas = visible_cas(head.cas),
                     .size = static_cast<uint32_t>(head.record_bytes()),
                     .value_size = static_cast<uint32_t>(head.value_size),
                     .expiry = head.expiry,
                     .last_access = head.last_access,
                     .marks = head.marks,
                     .key_size = static_cast<uint8_t>(head.key.size()),
                     .has_flags = 1,
                     .flags = head.flags},
                    head.key);
  });
  if (status != Status::kOk) return {.status = status};
  return {.status = status, .value = page.finish(cursor)};
}

bool ItemStore::maintain(bool sweeps, bool is_idle) {
  const std::lock_guard lock(mutex_);
  bool has_more = false;
  if (catch_up() == Status::kOk) {
    has_more = sweeps && log_.sweep();
    has_more |= log_.compact(is_idle);
  }
  publish();
  return has_more;
}

void ItemStore::sweep_flushed() {
  const std::lock_guard lock(mutex_);
  const int64_t began = segment_.now_ns();
  xtypes::PrefixTable::Swept swept;
  const bool has_swept = catch_up() == Status::kOk && log_.sweep_flushed(swept) == Status::kOk;
  const int64_t now = segment_.now_ns();
  const std::chrono::nanoseconds step(now - began);
  rests_until_ns_ = now + (has_swept ? items::rest_after(step, swept) : kRestAfterFailure).count();
  publish();
}

bool ItemStore::reserve_space(int64_t bytes) {
  const std::lock_guard lock(mutex_);
  const bool is_reserved = catch_up() == Status::kOk && log_.reserve_space(bytes);
  publish();
  return is_reserved;
}

ItemLog::Stats ItemStore::stats() const {
  const std::lock_guard lock(stats_mutex_);
  return stats_;
}

void ItemStore::publish() {
  is_compaction_due_ = log_.is_compaction_due();
  const ItemLog::Stats stats = log_.stats();
  next_sweep_ns_ = stats.pending_prefixes != 0 ? rests_until_ns_ : INT64_MAX;
  const std::lock_guard lock(stats_mutex_);
  stats_ = stats;
}

Status ItemStore::issue_cas(uint64_t& cas) {
  if (last_cas_ >= root_.superblock().cas_ceiling) {
    Superblock superblock = root_.superblock();
    superblock.cas_ceiling = last_cas_ + kCasStep;
    if (const Status status = root_.save(superblock); status != Status::kOk) return status;
  }
  cas = ++last_cas_;
  return Status::kOk;
}

Status ItemStore::catch_up() {
  log_.set_time(now_ = segment_.now());
  const xseg::Seconds due = root_.superblock().flush_at;
  if (!xtypes::has_expired(due, now_)) return is_flush_in_doubt_ ? save_flush(due) : Status::kOk;
  // The next start must finish the flush even if its clock is behind this one.
  Status status = due == xseg::kLongAgo ? Status::kOk : save_flush(xseg::kLongAgo);
  if (status == Status::kOk) status = log_.clear();
  return status == Status::kOk ? save_flush(xseg::kNever) : status;
}

Status ItemStore::flush_at(xseg::Seconds when) {
  const Status status = save_flush(when > now_ ? when : xseg::kLongAgo);
  return status == Status::kOk ? catch_up() : status;
}

// The result's number is how many prefixes are pending.
xseg::Result ItemStore::flush_prefix(std::string_view prefix) {
  const Status status = log_.flush_prefix(prefix);
  if (status == Status::kDenied) return items::kTooManyPrefixes;
  return {.status = status, .number = log_.stats().pending_prefixes};
}

Status ItemStore::save_flush(xseg::Seconds when) {
  Superblock superblock = root_.superblock();
  superblock.flush_at = when;
  const Status status = root_.save(superblock);
  is_flush_in_doubt_ = status != Status::kOk;
  return status;
}

}  // namespace filed
