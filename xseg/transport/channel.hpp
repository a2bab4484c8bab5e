#pragma once

#include <cassert>
#include <utility>
#include <vector>

#include "xseg/layout/lane.hpp"
#include "xseg/layout/slot.hpp"
#include "xseg/layout/worker_set.hpp"
#include "xseg/transport/doorbell.hpp"
#include "xseg/transport/transport.hpp"
#include "xtypes/prefetch.hpp"

namespace xseg {

// One thread's side of one lane: it pushes notices into one queue and pops them from the other.
class Channel {
 public:
  // The side that sends requests gives the other's WorkerRecord::senders.
  Channel(const Transport& transport, NoticeQueue& in, NoticeQueue& out, WorkerId self,
          WorkerId other, Doorbell doorbell, WorkerSet* senders = nullptr)
      : transport_(&transport),
        in_(&in),
        out_(&out),
        self_(self),
        other_(other),
        doorbell_(doorbell),
        senders_(senders) {}

  // Returns the thread at the other side.
  WorkerId other() const { return other_; }
  bool has_input() const { return in_->read_available() != 0; }

  // Makes the other thread the slot's holder, and stages a notice for the next `push` or `flush`.
  void hand_over(Slot& slot, Phase phase) {
    const uint32_t generation = slot.state.load(std::memory_order_relaxed).generation;
    note_buffer_leaves(slot);
    slot.state.store({generation, other_, phase}, std::memory_order_release);  // Slot invariant 2.
    staged_.push_back({transport_->offset_of(&slot), generation});
  }

  // Returns whether any notice is staged. After a `flush`, that means that the queue is full.
  bool has_staged() const { return !staged_.empty(); }
  // Pushes as many staged notices as the queue takes. It wakes nobody, so a `flush` has to follow.
  void push() {
    if (staged_.empty()) return;
    const size_t count = out_->push(staged_.data(), staged_.size());
    staged_.erase(staged_.begin(), staged_.begin() + static_cast<ptrdiff_t>(count));
    needs_ring_ |= count != 0;
  }
  // Pushes, and rings the other thread's doorbell once if anything was pushed since the last flush.
  void flush() {
    push();
    if (!std::exchange(needs_ring_, false)) return;
    if (senders_ != nullptr) {
      std::atomic_thread_fence(std::memory_order_seq_cst);  // Invariant 1 of InboundLanes.
      senders_->insert(self_);
    }
    doorbell_.ring();
  }

  // Marks each slot that has arrived in this phase as taken, and calls `visit(Slot&)`.
  template <typename Visit>
  void take_all(Phase phase, Visit visit) {
    if (!has_input()) return;
    // A sender with one request in flight reuses one slot, so fetch it together with the notice.
    if (single_slot_ != nullptr)
      xtypes::prefetch(reinterpret_cast<const char*>(single_slot_), 2 * kLineBytes);
    const size_t count = in_->consume_all([&](const Notice& notice) {
      if (!transport_->contains(notice.slot, sizeof(Slot))) return;
      Slot& slot = *transport_->at<Slot>(notice.slot);
      single_slot_ = &slot;
      const SlotState expected{notice.generation, self_, phase};
      if (!slot.state.equals(expected, std::memory_order_acquire)) return;  // Slot invariant 2.
      slot.state.store({notice.generation, self_, Phase::kTaken}, std::memory_order_relaxed);
      order_stores();
      note_buffer_arrives(slot);
      visit(slot);
    });
    if (count != 1) single_slot_ = nullptr;
  }

 private:
  // A buffer can pass between two threads of this process by way of its originator, whose accesses
  // ThreadSanitizer cannot see. These functions show ThreadSanitizer that ordering.
#ifdef __SANITIZE_THREAD__
  static inline std::atomic<int> buffer_order;
  static void note_buffer_leaves(const Slot& slot) {
    if (slot.buffer != Offset::kNone) ++buffer_order;
  }
  static void note_buffer_arrives(const Slot& slot) {
    if (slot.buffer != Offset::kNone) buffer_order.load();
  }
#else
  static void note_buffer_leaves(const Slot& /*slot*/) {}
  static void note_buffer_arrives(const Slot& /*slot*/) {}
#endif

  const Transport* transport_;
  NoticeQueue* in_;
  NoticeQueue* out_;
  WorkerId self_;
  WorkerId other_;
  Doorbell doorbell_;
  WorkerSet* senders_;
  std::vector<Notice> staged_;
  bool needs_ring_ = false;
  const Slot* single_slot_ = nullptr;
};

// Gives a slot that this thread holds a reply with only a status.
inline void fail(Slot& slot, Status status) {
  slot.reply_value_size = 0;
  slot.marks = 0;
  order_stores();
  slot.status = status;  // Slot invariant 5.
}

}  // namespace xseg
