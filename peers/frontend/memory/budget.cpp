#include "peers/frontend/memory/budget.hpp"

#include <algorithm>
#include <utility>

namespace frontend {
namespace {

// More than a client that never reads can complete, which its socket's buffers limit.
constexpr uint8_t kManyTransfers = 8;
// A grant that is made newest first leaves its own size free, or this much.
constexpr size_t kMostLeftFree = size_t{1} << 20;

}  // namespace

bool MemoryBudget::raise(Claim& claim, size_t bytes, bool is_for_reply, int64_t now_ns) {
  const std::lock_guard lock(mutex_);
  if (claim.wanted_ == 0 && bytes <= claim.granted_) return true;
  if (claim.wanted_ == bytes) return false;
  const bool was_waiting = std::exchange(claim.wanted_, bytes) != 0;
  claim.is_for_reply_ = is_for_reply;
  if (!was_waiting && claim.granted_ != 0 && claim.part_ == Part::kOverdraft) {
    grant(claim, Part::kOverdraft, now_ns);
    return true;
  }
  if (!was_waiting) {
    claim.arrival_ = ++arrivals_;
    waiting_.push_back(&claim);
  }
  grant_to_waiters(now_ns, &claim);
  claim.had_to_wait_ = was_waiting || claim.wanted_ != 0;
  return claim.wanted_ == 0;
}

void MemoryBudget::lower(Claim& claim, size_t bytes, bool keeps_waiting, int64_t now_ns) {
  const std::lock_guard lock(mutex_);
  if (keeps_waiting && claim.wanted_ == 0) return;  // Another thread has just granted it.
  if (!keeps_waiting && std::exchange(claim.wanted_, 0) != 0) std::erase(waiting_, &claim);
  if (bytes == 0 && claim.granted_ != 0 && !keeps_waiting) {
    claim.was_slow_ = now_ns - claim.granted_ns_ > kSlowNs;
    if (claim.was_slow_ && claim.had_to_wait_)
      latest_slow_arrival_ = std::max(latest_slow_arrival_, claim.arrival_);
    if (claim.completed_transfers_ != kManyTransfers) ++claim.completed_transfers_;
  }
  used(claim.part_) -= claim.granted_ - bytes;
  claim.granted_ = bytes;
  grant_to_waiters(now_ns, nullptr);
}

std::vector<uint32_t> MemoryBudget::take_granted(unsigned thread) {
  Inbox& inbox = inboxes_[thread];
  if (!inbox.has_streams) return {};
  const std::lock_guard lock(mutex_);
  inbox.has_streams = false;
  return std::exchange(inbox.streams, {});
}

std::deque<MemoryBudget::Claim*>::iterator MemoryBudget::choose_newest() {
  auto chosen = waiting_.end();
  for (auto at = waiting_.end(); at != waiting_.begin();) {
    const Claim& claim = **--at;
    if (claim.was_slow_ || !fits(claim, newest_first_part_of(claim))) continue;
    if (claim.completed_transfers_ == kManyTransfers) return at;
    if (chosen == waiting_.end() && claim.arrival_ > latest_slow_arrival_) chosen = at;
  }
  return chosen;
}

bool MemoryBudget::fits(const Claim& claim, Part part) {
  const size_t others = used(part) - (claim.part_ == part ? claim.granted_ : 0);
  if (part == Part::kOverdraft) return others == 0;
  if (part == Part::kFifo) return others + claim.wanted_ <= fifth_;
  return others + claim.wanted_ + std::min(claim.wanted_, kMostLeftFree) <= 2 * fifth_;
}

void MemoryBudget::grant(Claim& claim, Part part, int64_t now_ns) {
  claim.granted_ns_ = now_ns;
  used(claim.part_) -= claim.granted_;
  claim.granted_ = std::max(claim.granted_, std::exchange(claim.wanted_, 0));
  claim.part_ = part;
  used(part) += claim.granted_;
}

void MemoryBudget::grant_to_waiters(int64_t now_ns, const Claim* caller) {
  while (!waiting_.empty()) {
    auto chosen = waiting_.begin();
    Part part = fits(**chosen, Part::kFifo) ? Part::kFifo : Part::kOverdraft;
    if (!fits(**chosen, part)) {
      chosen = choose_newest();
      if (chosen == waiting_.end()) break;
      part = newest_first_part_of(**chosen);
    }
    Claim& claim = **chosen;
    waiting_.erase(chosen);
    grant(claim, part, now_ns);
    if (&claim == caller) continue;
    Inbox& inbox = inboxes_[claim.thread_];
    inbox.streams.push_back(claim.stream_);
    if (!inbox.has_streams.exchange(true)) wake_(claim.thread_);
  }
  has_waiters_.store(!waiting_.empty(), std::memory_order_relaxed);
}

}  // namespace frontend
