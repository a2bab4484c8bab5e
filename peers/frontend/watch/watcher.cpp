#include "peers/frontend/watch/watcher.hpp"

#include "peers/common/items/topics.hpp"

namespace frontend::watch {
namespace {

// cached answers at once, since a request that it held would delay every change of routes.
constexpr int64_t kBetweenPollsNs = 25'000'000;
constexpr int64_t kAfterFailedPollNs = 1'000'000'000;
constexpr size_t kEvictionPageBytes = xseg::limits::kSmallBufferBytes;

}  // namespace

std::unique_ptr<Watcher> Watcher::start(Hub& hub, Logger& logger, unsigned thread,
                                        const State& state, size_t most) {
  std::unique_ptr<Watcher> watcher(new Watcher(hub, logger, thread, state));
  if (!hub.subscribe(watcher->subscription_, state.last_gid, most)) return nullptr;
  return watcher;
}

std::optional<int64_t> Watcher::next_poll_ns() const {
  if (awaits_reply_ || (subscription_.kinds() & kEvictions) == 0) return std::nullopt;
  return next_poll_ns_;
}

void Watcher::poll(int64_t now_ns, const std::function<bool(xseg::Submission&)>& submit) {
  if (now_ns < next_poll_ns().value_or(INT64_MAX)) return;
  const std::string topic = items::topic_with(items::kEvictionsTopic, eviction_cursor_);
  const xseg::Command command{.op = xseg::Op::kControl, .key = topic};
  xseg::Submission submission{.command = command, .room = kEvictionPageBytes};
  awaits_reply_ = submit(submission);
  next_poll_ns_ = now_ns + kBetweenPollsNs;
}

void Watcher::on_reply(const xseg::Result& page, int64_t now_ns) {
  awaits_reply_ = false;
  if (page.status != xseg::Status::kOk) {
    next_poll_ns_ = now_ns + kAfterFailedPollNs;
    return;
  }
  eviction_cursor_ = logger_.send_evictions(subscription_, eviction_cursor_, page.value);
  if (page.value.size() > kEvictionPageBytes / 2) next_poll_ns_ = now_ns;  // More may be waiting.
}

std::string Watcher::take_last_lines() {
  logger_.flush();
  return hub_.pop_last(subscription_);
}

}  // namespace frontend::watch
