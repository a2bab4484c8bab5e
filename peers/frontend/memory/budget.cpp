#include "peers/frontend/memory/budget.hpp"

#include <algorithm>
#include <utility>

namespace frontend {
namespace {

// A client that never reads can finish a few replies, which its socket's buffers take.
constexpr uint8_t kMostTransfersCounted = 16;
// A grant from the half for recent claims leaves its own size free, or this much.
constexpr size_t kMostLeftFree = size_t{1} << 20;

}  // namespace

bool MemoryBudget::raise(Claim& claim, size_t bytes, int64_t now_ns) {
  const std::lock_guard lock(mutex_);
  if (claim.wanted_ == 0 && bytes <= claim.granted_) return true;
  if (claim.wanted_ == bytes) return false;
  const bool was_waiting = std::exchange(claim.wanted_, bytes) != 0;
  if (!was_waiting && claim.granted_ != 0 && claim.part_ == Part::kOverdraft) {
    grant(claim, Part::kOverdraft, now_ns);
    return true;
  }
  if (!was_waiting) {
    claim.since_ns_ = now_ns;
    waiting_.push_back(&claim);
  }
  grant_to_waiters(now_ns, &claim);
  return claim.wanted_ == 0;
}

void MemoryBudget::lower(Claim& claim, size_t bytes, bool keeps_waiting, int64_t now_ns) {
  const std::lock_guard lock(mutex_);
  if (keeps_waiting && claim.wanted_ == 0) return;  // Another thread has just granted it.
  if (!keeps_waiting && std::exchange(claim.wanted_, 0) != 0) std::erase(waiting_, &claim);
  if (bytes == 0 && claim.granted_ != 0 && !keeps_waiting) {
    claim.was_slow_ = now_ns - claim.since_ns_ > kSlowNs;
    if (claim.completed_transfers_ != kMostTransfersCounted) ++claim.completed_transfers_;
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

bool MemoryBudget::fits(const Claim& claim, Part part) {
  const size_t others = used(part) - (claim.part_ == part ? claim.granted_ : 0);
  if (part == Part::kOverdraft) return others == 0;
  if (part == Part::kFifo) return others + claim.wanted_ <= half_;
  return !claim.was_slow_ &&
         others + claim.wanted_ + std::min(claim.wanted_, kMostLeftFree) <= half_;
}

void MemoryBudget::grant(Claim& claim, Part part, int64_t now_ns) {
  claim.since_ns_ = now_ns;
  used(claim.part_) -= claim.granted_;
  claim.granted_ = std::max(claim.granted_, std::exchange(claim.wanted_, 0));
  used(claim.part_ = part) += claim.granted_;
}

void MemoryBudget::grant_to_waiters(int64_t now_ns, const Claim* caller) {
  for (;;) {
    auto chosen = waiting_.begin();
    if (chosen == waiting_.end()) break;
    Part part = fits(**chosen, Part::kFifo) ? Part::kFifo : Part::kOverdraft;
    if (!fits(**chosen, part)) {
      part = Part::kRecentFirst;
      chosen = waiting_.end();
      for (auto at = waiting_.end(); at != waiting_.begin();) {
        const Claim& claim = **--at;
        if (now_ns - claim.since_ns_ > kRecentNs) break;
        if (fits(claim, part) && (chosen == waiting_.end() ||
                                  claim.completed_transfers_ > (*chosen)->completed_transfers_))
          chosen = at;
      }
      if (chosen == waiting_.end()) break;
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
