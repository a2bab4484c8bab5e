#include "peers/replicator/logic/key_stream.hpp"

#include <cassert>

namespace replicator {
namespace {

constexpr size_t kMaxKeysInBatch = 1024;
constexpr size_t kMaxBatchesInFlight = 4;
constexpr Time kBetweenBatches = std::chrono::microseconds(500);

}  // namespace

void KeyStream::clear() {
  queue_.clear();
  in_flight_.clear();
  sent_ = delivered_ = 0;
}

void KeyStream::rewind() {
  in_flight_.clear();
  sent_ = delivered_;
  retry_at_ = context_->now + kRetryDelay;
}

bool KeyStream::may_send() {
  // A confirmation may be lost, or the receiver's process may have died before it sent one.
  if (is_sending() && in_flight_.front().is_applied &&
      context_->has_come(in_flight_.front().sent_at + context_->lease() / 3)) {
    rewind();
  }
  if (sent_ == queue_.size()) return false;
  if (!is_sending()) return context_->has_come(retry_at_);
  return in_flight_.size() < kMaxBatchesInFlight && !was_cut_short_ &&
         context_->has_come(in_flight_.back().sent_at + kBetweenBatches);
}

void KeyStream::send_next() {
  if (!may_send()) return;
  // The receiver has to find DirtyKeys for all keys of a batch, beside those of other senders.
  const size_t most_keys = std::min(kMaxKeysInBatch, context_->memory.received_keys.size() / 2);
  std::vector<std::string_view> keys;
  std::vector<const ClientOp*> writes;
  std::array<uint16_t, 256> places{};  // By hash, where in `keys` the last such key was put.
  Batch batch{.sent_at = context_->now, .is_confirmed = kind_ != StreamKind::kToMiddleHolder};
  for (; sent_ + batch.entries < queue_.size() && keys.size() < most_keys; ++batch.entries) {
    const JournalEntry& entry = *queue_[sent_ + batch.entries];
    if (entry.dirty_key == nullptr) continue;
    uint16_t& place = places[entry.hash % places.size()];
    if (place < keys.size() && keys[place] == entry.dirty_key->text()) continue;
    place = static_cast<uint16_t>(keys.size());
    keys.push_back(entry.dirty_key->text());
    if (journal_->has_current_state(entry)) writes.push_back(entry.op);
    batch.starts.push_back(static_cast<uint32_t>(batch.entries));
  }
  sent_ += batch.entries;
  if (keys.empty()) {  // These entries only wait for the ones before them.
    (is_sending() ? in_flight_.back().entries : delivered_) += batch.entries;
    return;
  }
  batch.number = context_->next_number();
  batch.is_from_writes =
      writes.size() == keys.size() && std::ranges::all_of(in_flight_, [](const Batch& earlier) {
        return earlier.is_from_writes || earlier.is_applied;
      });
  const BatchHeader header{context_->as_sender(), to_.token, batch.number, kind_};
  in_flight_.push_back(std::move(batch));
  if (sent_ != queue_.size()) context_->wake_by(context_->now + kBetweenBatches);
  if (in_flight_.back().is_from_writes)
    return context_->host.send_writes(to_.address, header, writes);
  context_->host.send_batch(to_.address, header, keys, {});
}

JournalEntry* KeyStream::take_delivered() {
  for (; is_sending() && in_flight_.front().is_applied && in_flight_.front().is_confirmed;
       in_flight_.pop_front()) {
    delivered_ += in_flight_.front().entries;
  }
  if (delivered_ == 0) return nullptr;
  JournalEntry* const entry = queue_.front();
  queue_.pop_front();
  --delivered_;
  --sent_;
  return entry;
}

bool KeyStream::on_batch_done(uint64_t number, std::optional<uint64_t> progress) {
  const auto batch = std::ranges::find(in_flight_, number, &Batch::number);
  if (batch == in_flight_.end()) return false;
  if (!progress) return rewind(), true;
  assert(*progress <= batch->starts.size());
  batch->is_applied = true;
  was_cut_short_ = *progress < batch->starts.size();
  if (!was_cut_short_) return true;
  batch->entries = batch->starts[*progress];
  in_flight_.erase(batch + 1, in_flight_.end());
  sent_ = delivered_;
  for (const Batch& each : in_flight_) sent_ += each.entries;
  return true;
}

bool KeyStream::on_confirmation(uint64_t number) {
  const auto batch = std::ranges::find(in_flight_, number, &Batch::number);
  if (batch != in_flight_.end()) batch->is_confirmed = true;
  return batch != in_flight_.end();
}

}  // namespace replicator
