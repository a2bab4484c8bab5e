#include "peers/replicator/logic/replication_streams.hpp"

#include <cassert>

#include "peers/common/ring/hash.hpp"

namespace replicator {

bool ReplicationStreams::has_filled() const {
  return !context_.view.fills.empty() && std::ranges::all_of(streams_, [](const Stream& stream) {
    return stream.stage == Stage::kFollowing;
  });
}

bool ReplicationStreams::is_drained(bool with_fills) const {
  return std::ranges::all_of(streams_, [&](const Stream& stream) {
    return (stream.is_fill && !with_fills) ||
           (stream.stage == Stage::kFollowing && stream.unacked == 0 &&
            stream.position == journal_.end() && stream.flushed == context_.state.flushes.due);
  });
}

void ReplicationStreams::forward(std::span<const std::string_view> keys) {
  if (!context_.view.is_mover) return;
  for (const std::string_view key : keys) {
    const Hash hash = ring::hash_of(key);
    const auto covers = [&](const Stream& stream) { return stream.fill.range.contains(hash); };
    if (std::ranges::any_of(streams_, covers)) journal_.forward(key, hash);
  }
}

// A new backup's stream starts at the confirmed position. The change that made it the backup first
// drained every confirmed entry to it.
void ReplicationStreams::on_view() {
  const View& view = context_.view;
  if (view.self == nullptr) journal_.end_term();
  std::vector<Stream> streams;
  const auto keep_or_start = [&](const Stream& wanted) {
    const auto old = std::ranges::find_if(streams_, [&](const Stream& stream) {
      return stream.is_fill == wanted.is_fill && stream.fill == wanted.fill;
    });
    streams.push_back(old != streams_.end() ? *old : wanted);
  };
  if (view.backed) {
    keep_or_start({.fill = {view.backup->contact, *view.backed},
                   .is_fill = false,
                   .stage = Stage::kFollowing,
                   .position = journal_.confirmed()});
  }
  for (const Fill& fill : view.fills) keep_or_start({.fill = fill, .last_success = context_.now});
  streams_ = std::move(streams);
  for (Stream& stream : streams_) stream.retry_at = {};
}

void ReplicationStreams::on_turn() {
  if (!context_.view.list) return;
  for (Stream& stream : streams_) step(stream);
  journal_.confirm(has_backup() ? streams_.front().position : journal_.end());
  Journal::Position needed = journal_.confirmed();
  for (const Stream& stream : streams_) {
    if (stream.follows_journal()) needed = std::min(needed, stream.position);
  }
  journal_.discard(needed);
}

bool ReplicationStreams::is_wanted(const Stream& stream, Journal::Position position) const {
  const Journal::Entry& entry = journal_[position];
  return !entry.key().empty() && stream.fill.range.contains(entry.hash);
}

void ReplicationStreams::step(Stream& stream) {
  if (stream.unacked != 0 || !cache_.is_ready() || !context_.has_come(stream.retry_at)) return;
  if (stream.is_fill && context_.is_in_doubt() && context_.is_paused(kMasterRole)) return;
  if (stream.stage == Stage::kDropping) return send_batch(stream, BatchKind::kDropRange);
  if (stream.stage == Stage::kDropped) {
    if (cache_.has_losses() || cache_.has_passing_writes()) return;
    stream.stage = Stage::kScanning;
    stream.position = journal_.end();
  }
  while (stream.position < journal_.end() && !is_wanted(stream, stream.position)) ++stream.position;
  const bool has_keys = stream.position < journal_.end();
  if (stream.stage == Stage::kScanning && (!has_keys || stream.kind != BatchKind::kScanPage)) {
    send_batch(stream, BatchKind::kScanPage);
  } else if (has_keys || stream.flushed != context_.state.flushed) {
    send_batch(stream, BatchKind::kKeys);
  } else {
    stream.last_success = context_.now;
  }
}

// Collects the keys of the next batch. A key's state is read after all its entries so far, so each
// key is needed only once.
void ReplicationStreams::pack_keys(Stream& stream) {
  constexpr size_t kMaxKeysInBatch = 1024;
  stream.starts.clear();
  Journal::Position position = stream.position;
  for (; position < journal_.end() && keys_.size() < kMaxKeysInBatch; ++position) {
    if (!is_wanted(stream, position)) continue;
    const Journal::Entry& entry = journal_[position];
    uint16_t& place = packed_[context_.bucket_of(entry.hash)];
    if (place < keys_.size() && keys_[place] == entry.key()) continue;
    place = static_cast<uint16_t>(keys_.size());
    keys_.push_back(entry.key());
    stream.starts.push_back(position);
  }
  stream.starts.push_back(position);
}

void ReplicationStreams::send_batch(Stream& stream, BatchKind kind) {
  keys_.clear();
  if (kind == BatchKind::kKeys) pack_keys(stream);
  stream.unacked = context_.next_number();
  stream.kind = kind;
  stream.flushed_at_send = context_.state.flushed;
  context_.host.send_batch(stream.fill.to.address,
                           {context_.as_sender(), stream.fill.to.token, stream.unacked,
                            stream.is_fill, kind, stream.fill.range, stream.cursor},
                           keys_);
}

void ReplicationStreams::on_batch_done(uint64_t number, std::optional<uint64_t> progress) {
  const auto stream = std::ranges::find(streams_, number, &Stream::unacked);
  if (stream == streams_.end()) return;
  stream->unacked = 0;
  if (progress) return on_success(*stream, *progress);
  on_failure(*stream);
}

void ReplicationStreams::on_success(Stream& stream, uint64_t progress) const {
  stream.last_success = context_.now;
  stream.has_stalled = false;
  stream.flushed = stream.flushed_at_send;
  if (stream.kind == BatchKind::kKeys) {
    assert(progress < stream.starts.size());
    stream.position = stream.starts[progress];
    return;
  }
  stream.cursor = progress;
  if (progress == 0)
    stream.stage = stream.kind == BatchKind::kScanPage ? Stage::kFollowing : Stage::kDropped;
}

// A fill that keeps failing starts again from the beginning, so that it stops holding entries in
// the journal.
void ReplicationStreams::on_failure(Stream& stream) {
  stream.retry_at = context_.now + kRetryDelay;
  if (!stream.is_fill) return;
  const Time failing_for = context_.now - stream.last_success;
  const bool blocks_writes = !journal_.has_space() || !journal_.has_space_to_forward();
  stream.has_stalled = failing_for >= 2 * context_.lease();
  if (!stream.has_stalled && !(blocks_writes && failing_for >= context_.heartbeat())) return;
  stream.stage = Stage::kDropping;
  stream.cursor = 0;
}

}  // namespace replicator
