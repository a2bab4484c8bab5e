#include "peers/replicator/logic/fills.hpp"

#include <set>

namespace replicator {
namespace {

constexpr size_t kMaxCopyingFills = 2;

}  // namespace

bool Fills::has_filled(const ring::Cell& cell) const {
  const View& view = context_.view;
  return std::ranges::all_of(cell.target, [&](size_t member) {
    return !cell.is_new_to(member) || std::ranges::any_of(fills_, [&](const Fill& fill) {
      return fill.stage == Stage::kFollowing &&
             fill.keys.to().token == view.contact_of(member).token &&
             fill.ranges.contains(cell.first);
    });
  });
}

void Fills::add(JournalEntry& entry) {
  if (entry.dirty_key == nullptr) return;
  for (Fill& fill : fills_) {
    if (fill.stage < Stage::kScanning || !fill.ranges.contains(entry.hash)) continue;
    if (fill.keys.queue().empty()) fill.last_success = context_.now;
    ++entry.fills;
    fill.keys.push(entry);
  }
}

ring::RangeSet Fills::ranges_for(const Fill& fill) const {
  const View& view = context_.view;
  const size_t receiver = view.list->find(fill.keys.to().token).value_or(View::kNone);
  return view.list->ranges_where([&](const ring::Cell& cell) {
    return view.is_master_of(cell) && cell.is_new_to(receiver) &&
           (fill.stage == Stage::kWaiting || cell.changed <= fill.since);
  });
}

// A fill whose ranges have shrunk may have queued keys of a cell that has moved on. It must not
// send those, so it starts again.
void Fills::on_view() {
  const View& view = context_.view;
  std::set<size_t> receivers;
  for (const ring::Cell* const cell : view.cells) {
    for (const size_t member : cell->target) {
      if (view.is_master_of(*cell) && cell->is_new_to(member)) receivers.insert(member);
    }
  }
  fills_.remove_if([&](Fill& fill) {
    fill.ranges = ranges_for(fill);
    fill.retry_at = {};
    const auto is_outside = [&](const JournalEntry* entry) {
      return !fill.ranges.contains(entry->hash);
    };
    if (fill.ranges.empty() || std::ranges::any_of(fill.keys.queue(), is_outside)) restart(fill);
    return receivers.erase(view.list->find(fill.keys.to().token).value_or(View::kNone)) == 0;
  });
  for (const size_t member : receivers)
    fills_.push_back({.keys = {context_, journal_, view.contact_of(member), StreamKind::kFill}});
}

void Fills::restart(Fill& fill) {
  for (JournalEntry* const entry : fill.keys.queue()) journal_.release_from_fill(*entry);
  fill.keys.clear();
  fill.stage = Stage::kWaiting;
  fill.cursor = fill.unacked = 0;
}

void Fills::on_turn() {
  if (fills_.empty()) return;
  auto copying = static_cast<size_t>(std::ranges::count_if(fills_, [](const Fill& fill) {
    return fill.stage == Stage::kDropping || fill.stage == Stage::kScanning;
  }));
  for (Fill& fill : fills_) {
    while (JournalEntry* const entry = fill.keys.take_delivered()) {
      fill.last_success = context_.now;
      journal_.release_from_fill(*entry);
    }
    // A receiver that is stuck must not keep the journal full.
    if (!fill.keys.queue().empty() && !journal_.has_space() &&
        context_.has_come(fill.last_success + context_.heartbeat())) {
      restart(fill);
    }
    if (!cache_.is_ready() || cache_.has_losses() || context_.is_in_doubt()) continue;
    if (fill.stage == Stage::kWaiting && copying < kMaxCopyingFills) {
      ++copying;
      fill.ranges = ranges_for(fill);
      fill.since = context_.view.version;
      fill.stage = Stage::kDropping;
    }
    if (fill.stage != Stage::kWaiting) step(fill);
  }
}

// Pages of the scan and batches of keys take turns, so that they arrive in the order of their
// numbers.
void Fills::step(Fill& fill) {
  if (fill.unacked != 0) return;
  if (fill.stage == Stage::kFollowing || (fill.is_keys_turn && !fill.keys.queue().empty())) {
    fill.keys.send_next();
    fill.is_keys_turn = !fill.keys.is_sending();
    return;
  }
  if (fill.keys.is_sending() || !context_.has_come(fill.retry_at)) return;
  fill.unacked = context_.next_number();
  fill.is_keys_turn = true;
  const BatchKind kind =
      fill.stage == Stage::kDropping ? BatchKind::kDropRange : BatchKind::kScanPage;
  const ring::Contact& to = fill.keys.to();
  context_.host.send_batch(
      to.address,
      {context_.as_sender(), to.token, fill.unacked, StreamKind::kFill, kind, fill.cursor}, {},
      fill.ranges);
}

void Fills::on_batch_done(uint64_t number, std::optional<uint64_t> progress) {
  for (Fill& fill : fills_) {
    if (fill.keys.on_batch_done(number, progress)) return;
    if (fill.unacked != number) continue;
    fill.unacked = 0;
    if (!progress) {
      fill.retry_at = context_.now + kRetryDelay;
      return;
    }
    fill.cursor = *progress;
    if (fill.cursor == 0)
      fill.stage = fill.stage == Stage::kDropping ? Stage::kScanning : Stage::kFollowing;
  }
}

}  // namespace replicator
