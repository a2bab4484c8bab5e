#include "peers/replicator/logic/chains.hpp"

#include <utility>

namespace replicator {

std::optional<Chains::StreamId> Chains::stream_for(const ring::Cell& cell) const {
  const size_t next = context_.view.successor_in(cell);
  if (next == View::kNone) return std::nullopt;
  return StreamId(
      next, next == cell.holders.back() ? StreamKind::kToLastHolder : StreamKind::kToMiddleHolder);
}

bool Chains::has_space_for(const ring::Cell& cell) const {
  if (!journal_.has_space()) return false;
  const std::optional<StreamId> id = stream_for(cell);
  const auto stream = id ? streams_.find(*id) : streams_.end();
  return stream == streams_.end() || stream->second.queue().size() < journal_.capacity() / 2;
}

void Chains::add(JournalEntry& entry) {
  if (must_requeue()) return;
  const ring::Cell& cell = context_.view.list->cell_of(entry.hash);
  if (leases_.is_fenced(cell)) {
    has_fenced_entries_ = true;
    return;
  }
  const std::optional<StreamId> id = stream_for(cell);
  if (!id) return journal_.confirm(entry);
  streams_.try_emplace(*id, context_, journal_, context_.view.contact_of(id->first), id->second)
      .first->second.push(entry);
}

void Chains::on_view() {
  streams_.clear();
  has_fenced_entries_ = false;
  has_new_view_ = true;
}

void Chains::on_turn() {
  if (must_requeue()) {
    on_view();
    has_new_view_ = false;
    for (JournalEntry* const entry : journal_.unconfirmed()) add(*entry);
  }
  for (auto& [id, stream] : streams_) {
    while (JournalEntry* const entry = stream.take_delivered()) journal_.confirm(*entry);
    if (cache_.is_ready()) stream.send_next();
    while (JournalEntry* const entry = stream.take_delivered()) journal_.confirm(*entry);
  }
}

void Chains::on_batch_done(uint64_t number, std::optional<uint64_t> progress) {
  for (auto& [id, stream] : streams_) {
    if (stream.on_batch_done(number, progress)) return;
  }
}

void Chains::on_confirmation(uint64_t number) {
  for (auto& [id, stream] : streams_) {
    if (stream.on_confirmation(number)) return;
  }
}

}  // namespace replicator
