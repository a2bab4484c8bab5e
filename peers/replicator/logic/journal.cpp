#include "peers/replicator/logic/journal.hpp"

#include <cassert>
#include <utility>

#include "peers/common/ring/hash.hpp"

namespace replicator {
namespace {

using EntryStage = JournalEntry::Stage;

OpStatus failure_of(const ClientOp& op) {
  return op.is_read() ? OpStatus::kUnavailable : OpStatus::kOutcomeUnknown;
}

}  // namespace

Journal::Journal(Context& context) : context_(context) {
  const auto restore = [this](std::span<DirtyKey> dirty_keys, std::vector<DirtyKey*>& free) {
    for (DirtyKey& dirty_key : dirty_keys) {
      if (dirty_key.key_size == 0) {
        free.push_back(&dirty_key);
        continue;
      }
      Entry& entry = add_entry(ring::hash_of(dirty_key.text()));
      entry.dirty_key = &dirty_key;
      change_count(entry.hash, 1);
      append(entry);
    }
  };
  restore(context.memory.written_keys, free_written_);
  restore(context.memory.received_keys, free_received_);
}

bool Journal::has_entry_in(const ring::RangeSet& ranges) const {
  return std::ranges::any_of(entries_,
                             [&](const Entry& entry) { return ranges.contains(entry.hash); });
}

// A count of one means that this is the key's only unconfirmed write, so no later one has begun.
bool Journal::has_current_state(const Entry& entry) const {
  return entry.op != nullptr && entry.op->has_state && entry.version == context_.view.version &&
         entry.flush == context_.state.flushes.due &&
         entry.prefixes == context_.prefixes.changes() &&
         count_of(entry.hash).load(std::memory_order_relaxed) == 1;
}

// Only the Node writes the count. The release orders its fall after the confirmation.
void Journal::change_count(Hash hash, int change) const {
  std::atomic<uint32_t>& count = count_of(hash);
  count.store(count.load(std::memory_order_relaxed) + static_cast<uint32_t>(change),
              std::memory_order_release);
}

Journal::Entry& Journal::add_entry(Hash hash) {
  if (free_entries_.empty()) free_entries_.push_back(&pool_.emplace_back());
  Entry& entry = *free_entries_.back();
  free_entries_.pop_back();
  entry.hash = hash;
  entry.stage = EntryStage::kExecuting;
  entries_.push_back(entry);
  return entry;
}

void Journal::append(Entry& entry) {
  entry.stage = EntryStage::kUnconfirmed;
  entry.unlink();
  entries_.push_back(entry);
  appended_.push_back(&entry);
}

void Journal::mark_dirty(Entry& entry, std::vector<DirtyKey*>& free, std::string_view key) const {
  assert(!free.empty());
  entry.dirty_key = free.back();
  free.pop_back();
  const size_t size = key.copy(entry.dirty_key->key.data(), entry.dirty_key->key.size());
  xtypes::commit(entry.dirty_key->key_size, static_cast<uint8_t>(size));
  change_count(entry.hash, 1);
}

void Journal::begin(ClientOp& op, bool may_change) {
  op.entry = &add_entry(op.hash);
  op.entry->version = context_.view.version;
  op.entry->flush = context_.state.flushes.due;
  op.entry->prefixes = context_.prefixes.changes();
  if (may_change) mark_dirty(*op.entry, free_written_, op.key);
}

std::optional<OpStatus> Journal::on_executed(ClientOp& op, bool has_changed) {
  Entry& entry = *std::exchange(op.entry, nullptr);
  const bool is_void = entry.stage == EntryStage::kVoid;
  if (entry.dirty_key != nullptr && (!has_changed || is_void)) {
    change_count(entry.hash, -1);
    free_key(entry);
  }
  const bool waits = !is_void && !op.is_eventual && is_unconfirmed(op.hash);
  if (waits || entry.dirty_key != nullptr) {
    append(entry);
  } else {
    entry.stage = EntryStage::kConfirmed;
    free_if_unused(entry);
  }
  if (!waits) return is_void ? failure_of(op) : OpStatus::kServed;
  entry.op = &op;
  return std::nullopt;
}

void Journal::receive(const BatchHeader& header, std::span<const std::string_view> keys) {
  const auto batch = std::make_shared<ReceivedBatch>(
      ReceivedBatch{header.sender.address, header.number, keys.size()});
  for (const std::string_view key : keys) {
    Entry& entry = add_entry(ring::hash_of(key));
    entry.batch = batch;
    mark_dirty(entry, free_received_, key);
    append(entry);
  }
}

std::vector<Journal::Entry*> Journal::unconfirmed() {
  std::vector<Entry*> found;
  for (Entry& entry : entries_) {
    if (entry.stage == EntryStage::kUnconfirmed) found.push_back(&entry);
  }
  return found;
}

void Journal::confirm(Entry& entry) { end(entry, true); }

void Journal::end(Entry& entry, bool is_confirmed) {
  assert(entry.stage == EntryStage::kUnconfirmed);
  entry.stage = EntryStage::kConfirmed;
  if (entry.dirty_key != nullptr) change_count(entry.hash, -1);
  if (ClientOp* const op = std::exchange(entry.op, nullptr))
    finished_.emplace_back(op, is_confirmed ? OpStatus::kServed : failure_of(*op));
  const std::shared_ptr<ReceivedBatch> batch = std::move(entry.batch);
  free_if_unused(entry);
  if (batch && is_confirmed && --batch->unconfirmed == 0)
    context_.send(batch->sender, {.kind = Message::Kind::kConfirmation, .number = batch->number});
}

void Journal::release_from_fill(Entry& entry) {
  --entry.fills;
  free_if_unused(entry);
}

void Journal::time_out() {
  for (Entry& entry : entries_) {
    if (entry.op == nullptr || !context_.has_come(entry.op->deadline)) continue;
    finished_.emplace_back(entry.op, failure_of(*entry.op));
    entry.op = nullptr;
  }
}

void Journal::on_view() {
  const View& view = context_.view;
  const auto is_lost = [&](const Entry& entry) {
    return view.self == nullptr || !view.holds(view.list->cell_of(entry.hash));
  };
  std::erase_if(appended_, [&](const Entry* entry) { return is_lost(*entry); });
  for (auto next = entries_.begin(); next != entries_.end();) {
    Entry& entry = *next++;
    if (!is_lost(entry)) continue;
    if (entry.stage == EntryStage::kExecuting) entry.stage = EntryStage::kVoid;
    if (entry.stage == EntryStage::kUnconfirmed) end(entry, false);
  }
}

void Journal::free_key(Entry& entry) {
  DirtyKey* const dirty_key = std::exchange(entry.dirty_key, nullptr);
  const std::span written = context_.memory.written_keys;
  const bool is_written =
      !std::less()(dirty_key, written.data()) && std::less()(dirty_key, &written.back() + 1);
  xtypes::commit(dirty_key->key_size, 0);
  (is_written ? free_written_ : free_received_).push_back(dirty_key);
}

void Journal::free_if_unused(Entry& entry) {
  if (entry.stage != EntryStage::kConfirmed || entry.fills != 0) return;
  if (entry.dirty_key != nullptr) free_key(entry);
  entry.unlink();
  free_entries_.push_back(&entry);
}

}  // namespace replicator
