#include "xseg/transport/deadlines.hpp"

namespace xseg {

using namespace std::chrono_literals;

[[gnu::noinline]] void Deadlines::fail_at_once(const Submission& submission, Status status) {
  const std::string_view key = submission.command.key;
  Slot& stand_in = stand_ins_.emplace_back();
  stand_in.hash = submission.hash;
  stand_in.stream = submission.stream;
  stand_in.tag = submission.tag;
  stand_in.op = submission.command.op;
  stand_in.status = status;
  stand_in.traits = traits_of(stand_in.op);
  stand_in.payload_size = Payload::kWordBytes;
  stand_in.key_size =
      static_cast<uint8_t>(key.copy(&stand_in.data[Payload::kWordBytes], limits::kKeyBytes));
}

[[gnu::noinline]] void Deadlines::release() {
  if (++released_ != stand_ins_.size()) return;
  stand_ins_.clear();
  handed_out_ = released_ = 0;
}

// It reads only what no holder changes.
void Deadlines::give_up_on_the_late(const Pool& pool, int64_t now_ns,
                                    const std::function<void(const Slot&)>& visit) {
  next_check_ns_ = now_ns + std::clamp<std::chrono::microseconds>(timeout_ / 16, 1ms, 100ms) / 1ns;
  if (given_up_ == pool.in_use()) return;
  for (Slot& slot : pool.slots()) {
    if (slot.state.load(std::memory_order_relaxed).phase == Phase::kFree ||
        slot.age_at(now_ns) <= timeout_.count()) {
      continue;
    }
    slot.submitted_us.store(Slot::kGivenUp, std::memory_order_relaxed);
    ++given_up_;
    visit(slot);
    const Command command{.op = slot.op, .key = slot.key()};
    fail_at_once({.command = command, .hash = slot.hash, .stream = slot.stream, .tag = slot.tag},
                 Status::kTimedOut);
  }
}

}  // namespace xseg
