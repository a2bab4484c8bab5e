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
// thousand of them would keep everyone waiting for minutes. So the budget has three parts:
//  1. One half is granted in the order of the claims.
//  2. The other half is only for recent claims, of connections whose last transfer was not slow.
//     Those that have completed more transfers come first, and then the newest. A grant leaves some
//     of this half free, so smaller claims do not wait behind larger ones.
//  3. One claim, the oldest, is granted on top of the budget. So every claim is granted in the end,
//     even one that is larger than the budget, or that has to grow.
class MemoryBudget {
 public:
  // For how long a claim counts as recent. That is longer than it takes to close a stalled client.
  static constexpr int64_t kRecentNs = 10'000'000'000;
  // A transfer that holds its grant for longer is slow.
  static constexpr int64_t kSlowNs = 1'000'000'000;

  // One connection's part of the budget. It must be released before it is destroyed.
  class Claim {
   public:
    Claim(unsigned thread, uint32_t stream) : thread_(thread), stream_(stream) {}

   private:
    friend class MemoryBudget;
    enum class Part : uint8_t { kFifo, kRecentFirst, kOverdraft };

    unsigned thread_;
    uint32_t stream_;
    size_t granted_ = 0;
    size_t wanted_ = 0;     // Zero unless it waits.
    int64_t since_ns_ = 0;  // When it began to wait, or was granted.
    bool was_slow_ = false;
    uint8_t completed_transfers_ = 0;
    Part part_ = Part::kFifo;
  };

  // `wake(thread)` must make that thread call `take_granted`.
  MemoryBudget(size_t bytes, unsigned threads, std::function<void(unsigned)> wake)
      : half_(bytes / 2), wake_(std::move(wake)), inboxes_(threads) {}

  // Raises a claim to `bytes` in all. If that returns false, the claim keeps what it had and waits:
  // ask again once `take_granted` has named its stream.
  bool raise(Claim& claim, size_t bytes, int64_t now_ns);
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
  bool fits(const Claim& claim, Part part);
  void grant(Claim& claim, Part part, int64_t now_ns);
  void grant_to_waiters(int64_t now_ns, const Claim* caller);

  size_t half_;
  std::function<void(unsigned)> wake_;
  std::mutex mutex_;
  std::array<size_t, 3> used_{};  // By Part.
  std::deque<Claim*> waiting_;    // The oldest first.
  std::atomic<bool> has_waiters_{false};
  std::vector<Inbox> inboxes_;
};

}  // namespace frontend
