#include "peers/filed/objects/unsynced_writes.hpp"

#include <boost/icl/interval_set.hpp>

namespace filed {

struct UnsyncedWrites::Object {
  using Ranges = boost::icl::interval_set<uint64_t>;

  bool is_changed = false;  // Since its last sync began.
  bool is_syncing = false;
  Ranges waiting{};  // Acknowledged since the last sync began.
  Ranges syncing{};  // Covered by the sync that is running.
  Ranges lost{};
  Status loss = Status::kOk;  // Of the last sync that failed.
  size_t counted = 0;         // Its part of `ranges_`.
};

UnsyncedWrites::UnsyncedWrites(bool may_be_unsynced, bool has_lost_writes)
    : last_unlisted_change_(may_be_unsynced ? kChangeOfEarlierRun : 0),
      unlisted_loss_(has_lost_writes ? Status::kStoreError : Status::kOk) {}

UnsyncedWrites::~UnsyncedWrites() = default;

Status UnsyncedWrites::acknowledge(std::string_view object, xtypes::Span bytes, uint64_t failures,
                                   bool is_synced) {
  const std::lock_guard lock(mutex_);
  if (failures != failures_) return last_failure_;  // Invariant 3.
  const auto range = Object::Ranges::interval_type::right_open(bytes.begin, bytes.end);
  if (Object* const listed = is_synced ? nullptr : list(object)) listed->waiting += range;
  if (const auto entry = objects_.find(object); entry != objects_.end()) {
    entry->second->lost -= range;  // Invariant 2.
    recount(object, *entry->second);
  }
  return Status::kOk;
}

void UnsyncedWrites::forget(std::string_view object) {
  const std::lock_guard lock(mutex_);
  const auto entry = objects_.find(object);
  if (entry == objects_.end()) return;
  Object& own = *entry->second;
  own = {.is_syncing = own.is_syncing, .counted = own.counted};
  recount(object, own);
}

bool UnsyncedWrites::begin_sync(std::string_view object) {
  const std::lock_guard lock(mutex_);
  const auto entry = objects_.find(object);
  if (entry == objects_.end()) return last_unlisted_change_ != 0;
  Object& own = *entry->second;
  own.is_syncing = std::exchange(own.is_changed, false) || last_unlisted_change_ != 0;
  own.syncing.swap(own.waiting);
  return own.is_syncing;
}

void UnsyncedWrites::end_sync(std::string_view object, Status status) {
  const std::lock_guard lock(mutex_);
  if (status != Status::kOk) note_failure(status);
  const auto entry = objects_.find(object);
  if (entry == objects_.end()) return;
  Object& own = *entry->second;
  if (status != Status::kOk) {  // Invariant 1.
    own.lost += own.syncing;
    own.lost += std::exchange(own.waiting, {});
    own.loss = status;
    own.is_changed = true;
  }
  own.syncing.clear();
  own.is_syncing = false;
  recount(object, own);
}

std::vector<std::string> UnsyncedWrites::objects() const {
  const std::lock_guard lock(mutex_);
  std::vector<std::string> names;
  names.reserve(objects_.size());
  for (const auto& entry : objects_) names.push_back(entry.first);
  return names;
}

uint64_t UnsyncedWrites::last_unlisted_change() const {
  const std::lock_guard lock(mutex_);
  return last_unlisted_change_;
}

void UnsyncedWrites::end_sync_of_all(uint64_t last_unlisted_change, Status status) {
  const std::lock_guard lock(mutex_);
  if (status != Status::kOk) return note_failure(status);
  if (last_unlisted_change_ == last_unlisted_change) last_unlisted_change_ = 0;
}

Status UnsyncedWrites::loss_in(std::string_view object) const {
  const std::lock_guard lock(mutex_);
  const auto entry = objects_.find(object);
  return entry == objects_.end() || entry->second->lost.empty() ? Status::kOk : entry->second->loss;
}

Status UnsyncedWrites::any_loss() const {
  const std::lock_guard lock(mutex_);
  for (const auto& [name, object] : objects_)
    if (!object->lost.empty()) return object->loss;
  return unlisted_loss_;
}

void UnsyncedWrites::report_later(std::string_view object, Status failure) {
  const std::lock_guard lock(mutex_);
  report_for_all_ = reports_[std::string(object)] = failure;
}

Status UnsyncedWrites::take_report(std::string_view object) {
  const std::lock_guard lock(mutex_);
  const auto entry = reports_.find(object);
  return entry == reports_.end() ? Status::kOk : reports_.extract(entry).mapped();
}

Status UnsyncedWrites::take_report_for_all() {
  const std::lock_guard lock(mutex_);
  return std::exchange(report_for_all_, Status::kOk);
}

// Marks an object as changed, and returns its entry. Returns null if there are too many objects to
// list another.
UnsyncedWrites::Object* UnsyncedWrites::list(std::string_view object) {
  auto entry = objects_.find(object);
  if (entry == objects_.end() && objects_.size() == kMaxObjects) {
    last_unlisted_change_ = ++changes_;
    return nullptr;
  }
  if (entry == objects_.end()) entry = objects_.emplace(object, std::make_unique<Object>()).first;
  entry->second->is_changed = true;
  return entry->second.get();
}

// Updates `ranges_`, and erases the object's entry if it is synced and has lost nothing.
void UnsyncedWrites::recount(std::string_view name, Object& object) {
  const auto count = [&] {
    return object.waiting.iterative_size() + object.syncing.iterative_size() +
           object.lost.iterative_size();
  };
  ranges_ -= object.counted;
  if (ranges_ + count() > kMaxRanges) {  // Invariant 4.
    for (Object::Ranges* const ranges : {&object.waiting, &object.lost}) *ranges += hull(*ranges);
  }
  ranges_ += object.counted = count();
  if (object.counted == 0 && !object.is_changed && !object.is_syncing)
    objects_.erase(objects_.find(name));
}

// Unsynced writes of an earlier run do not count as lost here, or no restart could clear the loss.
void UnsyncedWrites::note_failure(Status status) {
  last_failure_ = status;
  ++failures_;
  if (last_unlisted_change_ > kChangeOfEarlierRun) unlisted_loss_ = status;
}

}  // namespace filed
