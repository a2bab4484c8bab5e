#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <deque>
#include <functional>
#include <mutex>
#include <vector>

namespace frontend {

// Bounds the memory of the large commands and replies of all the frontend's threads. A connection
// claims all that one of them needs before it begins, and waits if that is not free. Any thread may
// call.
//
// A client that will stall looks like any other until its claim is granted. In a plain queue, a
// thousand of them would keep everyone waiting for minutes. So the budget has these parts:
//  1. A fifth is granted in the order of the claims.
//  2. Two fifths for commands, and two for replies, are granted newest first. Connections that have
//     completed many transfers come before that, and those whose last one was slow get nothing. If
//     a claim that had to wait turns out slow, all older ones are left to part 1. A grant leaves
//     some of its part free, so smaller claims do not wait behind larger ones.
//  3. One claim, the oldest, is granted on top of the budget. So every claim is granted in the end,
//     even one that is larger than the budget, or that has to grow.
class MemoryBudget {
 public:
  // A transfer that holds its grant for longer is slow.
  static constexpr int64_t kSlowNs = 1'000'000'000;

  // One connection's part of the budget. It must be released before it is destroyed.
  class Claim {
   public:
    Claim(unsigned thread, uint32_t stream) : thread_(thread), stream_(stream) {}

   private:
    friend class MemoryBudget;
    enum class Part : uint8_t { kFifo, kNewestCommands, kNewestReplies, kOverdraft };

    unsigned thread_;
    uint32_t stream_;
    size_t granted_ = 0;
    size_t wanted_ = 0;     // Zero unless it waits.
    uint64_t arrival_ = 0;  // Its number among all claims.
    int64_t granted_ns_ = 0;
    uint8_t completed_transfers_ = 0;
    bool is_for_reply_ = false;
    bool had_to_wait_ = false;
    bool was_slow_ = false;
    Part part_ = Part::kFifo;
  };

  // `wake(thread)` must make that thread call `take_granted`.
  MemoryBudget(size_t bytes, unsigned threads, std::function<void(unsigned)> wake)
      : fifth_(bytes / 5), wake_(std::move(wake)), inboxes_(threads) {}

  // Raises a claim to `bytes` in all. If that returns false, the claim keeps what it had and waits:
  // ask again once `take_granted` has named its stream.
  bool raise(Claim& claim, size_t bytes, bool is_for_reply, int64_t now_ns);
  // Lowers a claim to `bytes`. Unless it `keeps_waiting`, it gives up what it was waiting for.
  void lower(Claim& claim, size_t bytes, bool keeps_waiting, int64_t now_ns);
  // Returns the streams of a thread whose waiting claims were granted since the last call.
  std::vector<uint32_t> take_granted(unsigned thread);
  bool has_waiters() const { return has_waiters_.load(std::memory_order_relaxed); }

 private:
  using Part = Claim::Part;

  struct alignas(64) Inbox {
    std::atomic<bool> has_streams{false};
    std::vector<uint32_t> streams;
  };

  size_t& used(Part part) { return used_[static_cast<size_t>(part)]; }
  static Part newest_first_part_of(const Claim& claim) {
    return claim.is_for_reply_ ? Part::kNewestReplies : Part::kNewestCommands;
  }
  std::deque<Claim*>::iterator choose_newest();
  bool fits(const Claim& claim, Part part);
  void grant(Claim& claim, Part part, int64_t now_ns);
  void grant_to_waiters(int64_t now_ns, const Claim* caller);

  size_t fifth_;
  std::function<void(unsigned)> wake_;
  std::mutex mutex_;
  std::array<size_t, 4> used_{};  // By Part.
  uint64_t arrivals_ = 0;
  uint64_t latest_slow_arrival_ = 0;
  std::deque<Claim*> waiting_;  // The oldest first.
  std::atomic<bool> has_waiters_{false};
  std::vector<Inbox> inboxes_;
};

}  // namespace frontend
