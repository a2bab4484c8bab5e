#include "xseg/transport/deadlines.hpp"

namespace xseg {

using namespace std::chrono_literals;

[[gnu::noinline]] void Deadlines::fail_at_once(const Submission& submission, Status status) {
  const std::string_view key = submission.command.key;
  Slot& local_reply = local_replies_.emplace_back();
  local_reply.hash = submission.hash;
  local_reply.stream = submission.stream;
  local_reply.tag = submission.tag;
  local_reply.op = submission.command.op;
  local_reply.status = status;
  local_reply.traits = traits_of(local_reply.op);
  local_reply.payload_size = Payload::kWordBytes;
  local_reply.key_size =
      static_cast<uint8_t>(key.copy(&local_reply.data[Payload::kWordBytes], limits::kKeyBytes));
}

[[gnu::noinline]] void Deadlines::release() {
  if (++released_ != local_replies_.size()) return;
  local_replies_.clear();
  handed_out_ = released_ = 0;
}

// Other threads hold these slots, so this reads only the fields that a holder never changes.
void Deadlines::time_out_overdue(const Pool& pool, int64_t now_ns,
                                 const std::function<void(const Slot&)>& visit) {
  next_check_ns_ = now_ns + std::clamp<std::chrono::microseconds>(timeout_ / 16, 1ms, 100ms) / 1ns;
  if (timed_out_ == pool.in_use()) return;
  for (Slot& slot : pool.slots()) {
    if (slot.state.load(std::memory_order_relaxed).phase == Phase::kFree ||
        slot.age_at(now_ns) <= timeout_.count()) {
      continue;
    }
    slot.submitted_us.store(Slot::kTimedOut, std::memory_order_relaxed);
    ++timed_out_;
    visit(slot);
    const Command command{.op = slot.op, .key = slot.key()};
    fail_at_once({.command = command, .hash = slot.hash, .stream = slot.stream, .tag = slot.tag},
                 Status::kTimedOut);
  }
}

}  // namespace xseg
