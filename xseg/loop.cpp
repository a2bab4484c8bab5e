#include "xseg/loop.hpp"

#include <sched.h>
#include <sys/epoll.h>

#include "xseg/os/process.hpp"
#include "xseg/peer.hpp"

namespace xseg {
namespace {

constexpr int64_t kSecond = 1'000'000'000;
constexpr int64_t kMillisecond = 1'000'000;
// How often a loop that has a core to itself polls its lanes between two yields. That takes a few
// microseconds.
constexpr int kSpins = 1000;

}  // namespace

Loop::Loop(Binding& binding, unsigned thread, Peer& peer)
    : binding_(binding),
      peer_(peer),
      endpoint_(binding, thread),
      doorbell_(binding.doorbell(endpoint_.id())),
      epoll_(checked(::epoll_create1(EPOLL_CLOEXEC), "create an epoll instance")),
      now_ns_(binding.segment().now_ns()),
      last_tick_(now()) {
  epoll_event event{.events = EPOLLIN, .data = {.ptr = &doorbell_}};
  checked(::epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, doorbell_.fd(), &event), "watch a doorbell");
  event = {.events = EPOLLIN | EPOLLET, .data = {.ptr = &timers_}};
  checked(::epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, timers_.fd(), &event), "watch a timer");
  peer.loop_ = this;
  peer.on_start();
  round_mutex_ = peer.round_mutex();
}

void Loop::run(const std::function<void()>& on_finished) {
  bool had_events = false;
  while (!stopping_) {
    const bool had_input = run_round();
    const int64_t end = binding_.segment().now_ns();
    endpoint_.note_round_ended(end);
    if (had_input || had_events) idler_.note_work(now_ns_, end, endpoint_.awaits_reply());
    if (const bool finished = has_finished(); finished != is_finished_) {
      is_finished_ = finished;
      if (finished) on_finished();
    }
    had_events = idle(end);
  }
  peer_.on_stop();
  const int64_t deadline = now_ns_ + std::chrono::nanoseconds(peer_.time_to_drain()).count();
  for (; peer_.needs_requests() && now_ns_ < deadline; run_round()) poll(1);
  endpoint_.stop_accepting();
  for (run_round(); !is_drained() && now_ns_ < deadline; run_round()) poll(1);
}

void Loop::stop() {
  stopping_ = true;
  wake();
}

void Loop::close() {
  peer_.on_close();
  scheduler_.abandon();
}

void Loop::wake() {
  woken_ = true;
  doorbell_.ring();
}

void Loop::post(std::function<void()> task) {
  {
    const std::lock_guard lock(tasks_mutex_);
    tasks_.push_back(std::move(task));
    has_tasks_ = true;
  }
  wake();
}

void Loop::run_posted_tasks() {
  std::unique_lock lock(tasks_mutex_);
  has_tasks_ = false;
  const std::vector<std::function<void()>> tasks = std::exchange(tasks_, {});
  lock.unlock();
  for (const std::function<void()>& task : tasks) task();
}

void Loop::begin() {
  now_ns_ = binding_.segment().now_ns();
  now_ = static_cast<Seconds>(now_ns_ / kSecond);
  endpoint_.set_time(now_ns_);
  if (now() != last_tick_) tick();
  endpoint_.unpark();
}

bool Loop::watch(int fd, uint32_t events, Watcher& watcher) {
  has_watchers_ = true;
  epoll_event event{.events = events | EPOLLET, .data = {.ptr = &watcher}};
  return ::epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, fd, &event) == 0;
}

void Loop::unwatch(int fd) { ::epoll_ctl(epoll_.get(), EPOLL_CTL_DEL, fd, nullptr); }

bool Loop::run_round() {
  begin();
  if (woken_) woken_ = false;
  wake_by_ns_ = INT64_MAX;
  const bool had_replies = dispatch_replies();
  accept_requests();
  const bool had_input = had_replies || !batch_.empty();
  {
    const std::unique_lock lock = lock_peer();
    if (!batch_.empty()) peer_.on_requests(batch_);
    batch_.clear();
    if (has_tasks_) run_posted_tasks();
    calls_.on_turn();
    timers_.fire_due(now_ns_);
    scheduler_.run();
    if (peer_.on_turn()) woken_ = true;
    if (scheduler_.run()) woken_ = true;  // The jobs may have left work for the peer.
  }
  endpoint_.flush();
  return had_input;
}

void Loop::tick() {
  last_tick_ = now();
  // A successor may remove the files that it has no use for.
  if (!binding_.is_superseded()) binding_.segment().end_if_files_are_missing(endpoint_.id());
  has_segment_ended_ = binding_.segment().has_ended();
  endpoint_.on_tick();
  const std::unique_lock lock = lock_peer();
  peer_.on_tick();
}

bool Loop::dispatch_replies() {
  endpoint_.receive(batch_);
  if (batch_.empty()) return false;
  const std::unique_lock lock = lock_peer();
  for (Request& reply : batch_) {
    if (Endpoint::originated_here(reply)) {
      if (!calls_.on_reply(reply)) peer_.on_reply(reply);
      endpoint_.release(std::move(reply));
    } else if (calls_.on_reply(reply)) {
      endpoint_.pass_back(std::move(reply));
    } else {
      peer_.on_return(std::move(reply));
    }
  }
  batch_.clear();
  return true;
}

void Loop::accept_requests() {
  endpoint_.accept(batch_);
  if (endpoint_.bypasses() != bypasses_seen_) {
    bypasses_seen_ = endpoint_.bypasses();
    binding_.handle_bypasses(bypasses_seen_, [this] { peer_.on_bypassed(); });
  }
}

bool Loop::has_finished() {
  if (!is_retiring_ && binding_.is_superseded()) {
    is_retiring_ = true;
    endpoint_.stop_accepting();
    peer_.on_retire();
    woken_ = true;
  }
  return has_segment_ended_ || (is_retiring_ && is_drained());
}

bool Loop::is_drained() const { return endpoint_.is_drained() && peer_.is_finished(); }

bool Loop::poll(int timeout_ms) {
  std::array<epoll_event, 128> events;
  const int count = ::epoll_wait(epoll_.get(), events.data(), events.size(), timeout_ms);
  if (timeout_ms != 0) doorbell_.announce_waking();
  for (const epoll_event& event :
       std::span(events).first(static_cast<size_t>(std::max(count, 0)))) {
    if (event.data.ptr == &doorbell_) {
      doorbell_.drain();
    } else if (event.data.ptr == &timers_) {
      timers_.note_expiry();
    } else if (event.data.ptr == &next_process_) {
      binding_.segment().mark_dead_runs();
    } else {
      static_cast<Watcher*>(event.data.ptr)->on_ready(event.events);
    }
  }
  return count > 0;
}

bool Loop::waits_for_servers() const {
  const RunId next = endpoint_.next();
  const RunRecord& last = next == RunId::kNone ? binding_.record() : binding_.control()[next];
  return last.profile.has(kWaitsForServers);
}

// `linger` and `sleep` return whether any descriptor was ready.
bool Loop::linger() {
  const auto has_work = [this] { return woken_ || endpoint_.has_input(); };
  bool can_work = has_work();
  for (int spins = idler_.is_alone() && !has_watchers_ ? kSpins : 0; !can_work && spins != 0;
       --spins) {
    can_work = has_work();
  }
  if (!can_work) {
    const int64_t start = binding_.segment().now_ns();
    ::sched_yield();  // A peer on the same core runs now, and needs no doorbell.
    idler_.note_yield(start, binding_.segment().now_ns());
  }
  return has_watchers_ && poll(0);
}

bool Loop::sleep() {
  watch_next_run();
  doorbell_.announce_sleep();
  if (woken_ || stopping_ || endpoint_.has_input()) {
    doorbell_.announce_waking();
    return has_watchers_ && poll(0);
  }
  // A timeout would have the kernel set and cancel a timer at each sleep, so the tick uses none.
  timers_.fire_by(tick_timer_, (now_ + 1) * kSecond);
  timers_.arm(binding_.control().boot_time_ns);
  const int64_t until_due = std::max<int64_t>(wake_by_ns_ - now_ns_, 0) / kMillisecond + 1;
  const int64_t timeout_ms = std::min<int64_t>(until_due, endpoint_.poll_timeout_ms());
  return poll(timeout_ms < kSecond / kMillisecond ? static_cast<int>(timeout_ms) : -1);
}

// This only speeds up the detection of a death. The endpoint also checks the run's lock while it
// has requests in flight.
void Loop::watch_next_run() {
  if (endpoint_.next() == RunId::kNone) return;
  const RunRecord& next = binding_.control()[endpoint_.next()];
  const uint32_t serial = next.state.load().serial;
  if (std::exchange(watched_serial_, serial) == serial) return;
  next_process_ = watch_process(next.profile.pid, next.profile.pid_namespace);
  epoll_event event{.events = EPOLLIN | EPOLLET, .data = {.ptr = &next_process_}};
  if (next_process_) ::epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, next_process_.get(), &event);
}

}  // namespace xseg
