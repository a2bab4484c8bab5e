#include "peers/replicator/logic/outflow.hpp"

#include <cassert>

#include "peers/common/ring/hash.hpp"

namespace replicator {
namespace {

using Cargo = Label::Cargo;

constexpr size_t kMostKeysInParcel = 1024;
constexpr int kLeasesUntilStalled = 2;

}  // namespace

bool Outflow::has_filled() const {
  return !context_.view.fills.empty() && std::ranges::all_of(streams_, [](const Stream& stream) {
    return stream.stage == Stage::kFollowing;
  });
}

bool Outflow::has_stalled() const { return std::ranges::any_of(streams_, &Stream::has_stalled); }

bool Outflow::is_drained(bool with_fills) const {
  return std::ranges::all_of(streams_, [&](const Stream& stream) {
    return (stream.is_fill && !with_fills) ||
           (stream.stage == Stage::kFollowing && stream.out == 0 &&
            stream.position == journal_.end() && stream.flushed == context_.memory.flushes.due);
  });
}

void Outflow::pass_on(std::span<const std::string_view> keys) {
  if (!context_.view.is_mover) return;
  for (const std::string_view key : keys) {
    const Hash hash = ring::hash_of(key);
    const auto covers = [&](const Stream& stream) { return stream.fill.range.contains(hash); };
    if (std::ranges::any_of(streams_, covers)) journal_.pass_on(key, hash);
  }
}

// A backup changes only by a change that had drained all that was confirmed into the new one.
void Outflow::on_view() {
  const View& view = context_.view;
  if (view.self == nullptr) journal_.end_term();
  std::vector<Stream> streams;
  if (view.backed) {
    const ring::Fill backup{view.guardian->contact, *view.backed};
    if (has_backup() && streams_.front().fill == backup) {
      streams.push_back(std::move(streams_.front()));
    } else {
      streams.push_back({.fill = backup,
                         .is_fill = false,
                         .stage = Stage::kFollowing,
                         .position = journal_.confirmed()});
    }
  }
  for (const ring::Fill& fill : view.fills) {
    const auto old = std::ranges::find_if(
        streams_, [&](const Stream& stream) { return stream.is_fill && stream.fill == fill; });
    streams.push_back(old != streams_.end() ? *old
                                            : Stream{.fill = fill, .last_success = context_.now});
  }
  streams_ = std::move(streams);
  for (Stream& stream : streams_) stream.retry_at = {};
}

void Outflow::on_turn() {
  if (!context_.view.list) return;
  for (Stream& stream : streams_) step(stream);
  journal_.confirm(has_backup() ? streams_.front().position : journal_.end());
  Journal::Position needed = journal_.confirmed();
  for (const Stream& stream : streams_) {
    if (stream.follows_journal()) needed = std::min(needed, stream.position);
  }
  journal_.discard(needed);
}

bool Outflow::is_wanted(const Stream& stream, Journal::Position position) const {
  const Journal::Entry& entry = journal_[position];
  return !entry.key().empty() && stream.fill.range.contains(entry.hash);
}

void Outflow::step(Stream& stream) {
  if (stream.out != 0 || !keeper_.is_ready() || !context_.has_come(stream.retry_at)) return;
  if (stream.is_fill && context_.is_in_doubt() && context_.holds(kServing)) return;
  if (stream.stage == Stage::kErasing) return ship(stream, Cargo::kErasure);
  if (stream.stage == Stage::kErased) {
    if (keeper_.has_losses() || keeper_.has_passing_writes()) return;
    stream.stage = Stage::kScanning;
    stream.position = journal_.end();
  }
  while (stream.position < journal_.end() && !is_wanted(stream, stream.position)) ++stream.position;
  const bool has_keys = stream.position < journal_.end();
  if (stream.stage == Stage::kScanning && (!has_keys || stream.cargo != Cargo::kPage)) {
    ship(stream, Cargo::kPage);
  } else if (has_keys || stream.flushed != context_.memory.flushed) {
    ship(stream, Cargo::kKeys);
  } else {
    stream.last_success = context_.now;
  }
}

// A key's state is read after all its entries so far, so once is enough.
void Outflow::pack_keys(Stream& stream) {
  stream.starts.clear();
  Journal::Position position = stream.position;
  for (; position < journal_.end() && keys_.size() < kMostKeysInParcel; ++position) {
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

void Outflow::ship(Stream& stream, Cargo cargo) {
  keys_.clear();
  if (cargo == Cargo::kKeys) pack_keys(stream);
  stream.out = context_.next_number();
  stream.cargo = cargo;
  stream.flushed_then = context_.memory.flushed;
  context_.host.ship(stream.fill.to.address,
                     {context_.stamp(), stream.fill.to.token, stream.out, stream.is_fill, cargo,
                      stream.fill.range, stream.cursor},
                     keys_);
}

void Outflow::on_shipped(uint64_t number, std::optional<uint64_t> progress) {
  const auto stream = std::ranges::find(streams_, number, &Stream::out);
  if (stream == streams_.end()) return;
  stream->out = 0;
  if (progress) return on_success(*stream, *progress);
  on_failure(*stream);
}

void Outflow::on_success(Stream& stream, uint64_t progress) const {
  stream.last_success = context_.now;
  stream.has_stalled = false;
  stream.flushed = stream.flushed_then;
  if (stream.cargo == Cargo::kKeys) {
    assert(progress < stream.starts.size());
    stream.position = stream.starts[progress];
    return;
  }
  stream.cursor = progress;
  if (progress == 0)
    stream.stage = stream.cargo == Cargo::kPage ? Stage::kFollowing : Stage::kErased;
}

// A fill that keeps failing starts again, which lets go of the journal.
void Outflow::on_failure(Stream& stream) {
  stream.retry_at = context_.now + kPause;
  if (!stream.is_fill) return;
  const Time failing_for = context_.now - stream.last_success;
  const bool is_in_the_way = !journal_.has_room() || !journal_.has_room_to_pass_on();
  stream.has_stalled = failing_for >= kLeasesUntilStalled * context_.lease();
  if (!stream.has_stalled && !(is_in_the_way && failing_for >= context_.beat())) return;
  stream.stage = Stage::kErasing;
  stream.cursor = 0;
}

}  // namespace replicator
