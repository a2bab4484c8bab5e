#include "peers/replicator/logic/journal.hpp"

#include <cassert>
#include <utility>

#include "peers/common/ring/hash.hpp"

namespace replicator {

Journal::Journal(Context& context, std::span<DirtyKey> dirty_keys)
    : context_(context), capacity_(dirty_keys.size()), unconfirmed_(context.settings.buckets) {
  for (DirtyKey& dirty_key : dirty_keys) {
    if (dirty_key.key_size == 0) {
      free_keys_.push_back(&dirty_key);
      continue;
    }
    entries_.push_back({.hash = ring::hash_of(dirty_key.text()), .dirty_key = &dirty_key});
    ++unconfirmed_[context_.bucket_of(entries_.back().hash)];
    ++local_;
  }
}

void Journal::begin(ClientOp& op) {
  assert(has_space());
  ++local_;
  op.term = term_;
  op.dirty_key = nullptr;
  if (!op.may_write) return;
  op.dirty_key = free_keys_.back();
  free_keys_.pop_back();
  const size_t size = op.key.copy(op.dirty_key->key.data(), op.dirty_key->key.size());
  xtypes::commit(op.dirty_key->key_size, static_cast<uint8_t>(size));
  ++unconfirmed_[context_.bucket_of(op.hash)];
}

void Journal::on_executed(ClientOp& op, bool has_changed) {
  const bool is_master = op.term == term_;
  if (op.dirty_key != nullptr && !(has_changed && is_master)) {
    --unconfirmed_[context_.bucket_of(op.hash)];
    release(*std::exchange(op.dirty_key, nullptr));
  }
  const bool waits = is_master && !op.is_eventual && is_unconfirmed(op.hash);
  if (waits || op.dirty_key != nullptr) {
    entries_.push_back({.hash = op.hash, .dirty_key = op.dirty_key, .op = waits ? &op : nullptr});
  } else {
    --local_;
  }
  if (!is_master) return fail(op);
  if (!waits) context_.host.answer(op, OpStatus::kServed);
}

void Journal::forward(std::string_view key, Hash hash) {
  entries_.push_back({.hash = hash, .forwarded_key = std::string(key)});
  ++forwarded_;
}

void Journal::confirm(Position position) {
  for (; confirmed_ < position; ++confirmed_) {
    Entry& entry = entries_[confirmed_ - start_];
    if (entry.dirty_key != nullptr) --unconfirmed_[context_.bucket_of(entry.hash)];
    if (entry.op != nullptr) context_.host.answer(*entry.op, OpStatus::kServed);
  }
}

void Journal::discard(Position position) {
  assert(position <= confirmed_);
  for (; start_ < position; ++start_, entries_.pop_front()) {
    const Entry& entry = entries_.front();
    if (entry.dirty_key != nullptr) release(*entry.dirty_key);
    --(entry.forwarded_key.empty() ? local_ : forwarded_);
  }
}

void Journal::time_out(Time time) {
  for (Position position = confirmed_; position < end(); ++position) {
    ClientOp*& op = entries_[position - start_].op;
    if (op != nullptr && op->deadline <= time) fail(*std::exchange(op, nullptr));
  }
}

void Journal::end_term() {
  ++term_;
  time_out(Time::max());
}

void Journal::release(DirtyKey& dirty_key) {
  xtypes::commit(dirty_key.key_size, 0);
  free_keys_.push_back(&dirty_key);
}

void Journal::fail(ClientOp& op) {
  context_.host.answer(op, op.is_read() ? OpStatus::kUnavailable : OpStatus::kOutcomeUnknown);
}

}  // namespace replicator
