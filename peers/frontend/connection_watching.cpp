// How a Connection is served once it has sent `watch`. Its session has ended by then.

#include "peers/frontend/connection.hpp"
#include "peers/frontend/frontend.hpp"

namespace frontend {
namespace {

constexpr int kWatcherWritesPerRound = 16;

}  // namespace

bool Connection::start_watching(const watch::State& state, size_t most_watchers) {
  watcher_ = watch::Watcher::start(frontend_.shared().watchers, frontend_.logger(),
                                   frontend_.thread(), state, most_watchers);
  if (!watcher_) return false;
  frontend_.add_watcher(*this);
  is_observed_ = true;
  return true;
}

[[gnu::noinline]] Connection::Outcome Connection::serve_watcher() {
  if (session_.has_lost_right_to_watch()) socket_.abandon();
  timer().flush();
  needs_ = Needs::kEnd;
  send_by_ns_.reset();
  input_.clear();
  const Outcome reading = discard_input();
  const bool has_more = write_lines();
  // A replaced frontend has few commands left to show, so the client should connect again at once.
  const bool is_left_behind = frontend_.is_retiring() && !can_hand_over();
  if (reading == Outcome::kFinished || socket_.is_broken() || is_left_behind) {
    if (watcher_->awaits_reply()) return Outcome::kWaiting;
    if (is_left_behind) {
      socket_.stop_writing();
      is_half_closed_ = true;
    }
    return Outcome::kFinished;
  }
  if (session_.is_paused()) return watcher_->awaits_reply() ? Outcome::kWaiting : Outcome::kIdle;

  watcher_->poll(frontend_.loop().now_ns(),
                 [this](xseg::Submission& submission) { return submit(submission); });
  send_by_ns_ = watcher_->next_poll_ns();
  if (send_by_ns_) frontend_.schedule_at(*this, *send_by_ns_);
  return has_more ? Outcome::kHasMore : reading;
}

// Lines leave their queue only as fast as the socket takes them. True if it would take more.
bool Connection::write_lines() {
  for (int writes = 0; writes < kWatcherWritesPerRound; ++writes) {
    if (output().empty() && watcher_->has_lines()) output().append(watcher_->take_lines());
    if (output().empty() || !socket_.can_write() || socket_.is_broken()) return false;
    send_through({}, {});
  }
  return true;
}

}  // namespace frontend
