#include "xseg/loop.hpp"

#include <sched.h>
#include <sys/epoll.h>

#include "xseg/peer.hpp"

namespace xseg {
namespace {

constexpr int64_t kSecond = 1'000'000'000;
constexpr int64_t kMillisecond = 1'000'000;

}  // namespace

Loop::Loop(Binding& binding, unsigned thread, Peer& peer)
    : binding_(binding),
      peer_(peer),
      endpoint_(binding, thread),
      counters_(binding.segment().control().workers[raw(endpoint_.id())]),
      doorbell_(binding.doorbell(endpoint_.id())),
      epoll_(checked(::epoll_create1(EPOLL_CLOEXEC), "create an epoll instance")),
      now_ns_(binding.segment().now_ns()),
      last_tick_(now()) {
  epoll_event event{.events = EPOLLIN, .data = {.ptr = nullptr}};
  checked(::epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, doorbell_.fd(), &event), "watch a doorbell");
  peer.loop_ = this;
  peer.on_start();
}

void Loop::run() {
  bool had_events = false;
  while (!stopping_) {
    const bool had_mail = turn();
    const int64_t end = binding_.segment().now_ns();
    if (had_mail || had_events) idler_.note_work(now_ns_, end);
    had_events = idler_.should_linger(end) ? linger(end) : sleep();
  }
  peer_.on_stop();
  const int64_t deadline = now_ns_ + kSecond;
  for (turn(); !endpoint_.is_drained() && now_ns_ < deadline; turn()) poll(1);
}

void Loop::stop() {
  stopping_ = true;
  wake();
}

void Loop::wake() {
  woken_ = true;
  doorbell_.ring();
}

bool Loop::watch(int fd, uint32_t events, Watcher& watcher) {
  has_watchers_ = true;
  epoll_event event{.events = events | EPOLLET, .data = {.ptr = &watcher}};
  return ::epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, fd, &event) == 0;
}

bool Loop::turn() {
  now_ns_ = binding_.segment().now_ns();
  if (woken_) woken_ = false;
  if (now() != last_tick_) {
    last_tick_ = now();
    endpoint_.on_tick();
    peer_.on_tick();
  }
  const bool had_mail = exchange_mail();
  if (peer_.on_turn()) woken_ = true;
  endpoint_.flush();
  return had_mail;
}

bool Loop::exchange_mail() {
  endpoint_.receive(mail_);
  const bool had_replies = !mail_.empty();
  for (Request& reply : mail_) {
    peer_.on_reply(reply);
    if (Endpoint::originated_here(reply)) {
      endpoint_.release(std::move(reply));
    } else {
      endpoint_.pass_back(std::move(reply));
    }
  }
  mail_.clear();

  endpoint_.accept(mail_);
  if (mail_.empty()) return had_replies;
  peer_.on_requests(mail_);
  mail_.clear();
  return true;
}

bool Loop::poll(int timeout_ms) {
  std::array<epoll_event, 128> events;
  const int count = ::epoll_wait(epoll_.get(), events.data(), events.size(), timeout_ms);
  if (timeout_ms != 0) doorbell_.announce_waking();
  for (const epoll_event& event :
       std::span(events).first(static_cast<size_t>(std::max(count, 0)))) {
    if (event.data.ptr == nullptr) {
      doorbell_.drain();
    } else {
      static_cast<Watcher*>(event.data.ptr)->on_ready(event.events);
    }
  }
  return count > 0;
}

// This and `sleep` say whether any descriptor was ready.
bool Loop::linger(int64_t start_ns) {
  // A peer on the same core runs now, and needs no doorbell.
  if (!woken_ && !endpoint_.has_mail()) {
    ::sched_yield();
    idler_.note_yield(start_ns, binding_.segment().now_ns());
  }
  return has_watchers_ && poll(0);
}

bool Loop::sleep() {
  doorbell_.announce_sleep();
  if (woken_ || stopping_ || endpoint_.has_mail()) {
    doorbell_.announce_waking();
    return has_watchers_ && poll(0);
  }
  return poll(static_cast<int>((kSecond - now_ns_ % kSecond) / kMillisecond + 1));
}

}  // namespace xseg
