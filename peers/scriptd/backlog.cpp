#include "peers/scriptd/backlog.hpp"

namespace scriptd {
namespace {

constexpr int64_t kCheckEveryNs = 1'000'000;
constexpr size_t kMostSlotsInUse = xseg::limits::kPoolSlots / 16 * 15;
constexpr size_t kMostBufferBytes = size_t{256} << 10;  // That the calls of all threads hold.

bool is_sender_short_of_slots(xseg::Loop& loop, const xseg::Request& request) {
  const auto sender =
      static_cast<xseg::WorkerId>(loop.endpoint().number_of(request) / xseg::limits::kPoolSlots);
  return loop.binding().control()[sender].holding.load(std::memory_order_relaxed) > kMostSlotsInUse;
}

size_t buffer_bytes_of(const xseg::Request& request) {
  const size_t room = request.room().size();
  return room > xseg::Slot::kDataBytes ? room : 0;
}

}  // namespace

void Backlog::on_turn(Workshop& shop) {
  if (!shop.steps->is_behind()) return;
  xseg::Loop& loop = shop.loop;
  if (loop.now_ns() >= next_check_ns_) {
    next_check_ns_ = loop.now_ns() + kCheckEveryNs;
    const size_t most_bytes = kMostBufferBytes / loop.binding().record().profile.threads;
    size_t bytes = 0;
    const auto is_needed = [&](const xseg::Request& request) {
      const size_t own_bytes = buffer_bytes_of(request);
      bytes += own_bytes;
      return (own_bytes != 0 && bytes > most_bytes) || is_sender_short_of_slots(loop, request);
    };
    shop.replies.defer_again(is_needed);
    shop.lines.for_each([&](Task& task) {
      if (!task.request || !shop.replies.can_defer() || !is_needed(*task.request)) return;
      task.ticket = shop.replies.defer(std::move(*task.request));
      task.request.reset();
    });
  }
  loop.wake_by(next_check_ns_);
}

}  // namespace scriptd
