#pragma once

#include <atomic>
#include <map>
#include <mutex>
#include <optional>
#include <vector>

#include "peers/frontend/bookmark.hpp"
#include "peers/frontend/settings.hpp"
#include "xseg/loop.hpp"

namespace frontend {

struct Arrival {
  xseg::Fd socket{};
  ListenerRules listener{};
  std::optional<Bookmark> bookmark{};  // If it has been served before.
};

// What other threads may see of a connection.
struct Presence {
  const int fd;
  std::atomic<xseg::Seconds> last_active;
  std::atomic<const char*> state{"conn_waiting"};  // In memcached's words.
};

// Knows the connections of the whole frontend, and deals new ones to its threads in turn.
class Lobby {
 public:
  Lobby(unsigned threads, size_t max_connections) : seats_(threads), limit_(max_connections) {}

  // Before any thread runs.
  void introduce(unsigned thread, xseg::Loop& loop) { seats_[thread].loop = &loop; }

  // For the one thread that accepts.
  bool is_full() const { return connections() >= limit_; }
  void admit(Arrival arrival) {
    ++connections_;
    Seat& seat = seats_[dealt_++ % seats_.size()];
    const std::lock_guard lock(seat.mutex);
    seat.arrivals.push_back(std::move(arrival));
    seat.has_arrivals = true;
    seat.loop->wake();
  }
  // Nothing more will be admitted.
  void close() {
    is_closed_ = true;
    wake_if_deserted();
  }

  // For any thread.
  std::vector<Arrival> collect(unsigned thread) {
    Seat& seat = seats_[thread];
    if (!seat.has_arrivals) return {};
    const std::lock_guard lock(seat.mutex);
    seat.has_arrivals = false;
    return std::exchange(seat.arrivals, {});
  }
  // A connection's socket stays open from the one to the other.
  void enter(const Presence& presence) {
    const std::lock_guard lock(present_mutex_);
    present_[presence.fd] = &presence;
  }
  void leave(const Presence& presence) {
    const std::lock_guard lock(present_mutex_);
    present_.erase(presence.fd);
  }
  // A connection that was admitted is closed, or is another process's.
  void count_out() {
    --connections_;
    wake_if_deserted();
  }
  // Whether it is closed, and no thread has a connection or will get one.
  bool is_deserted() const { return is_closed_ && connections_ == 0; }
  // Visits up to `most`, in the order of their descriptors from `first_fd` on, under a lock.
  template <typename Visit>
  void visit_present(int first_fd, size_t most, Visit visit) const {
    const std::lock_guard lock(present_mutex_);
    for (auto at = present_.lower_bound(first_fd); at != present_.end() && most != 0;
         ++at, --most) {
      visit(*at->second);
    }
  }
  size_t connections() const { return connections_; }
  size_t limit() const { return limit_; }

 private:
  struct alignas(xseg::kLineBytes) Seat {
    xseg::Loop* loop = nullptr;
    std::atomic<bool> has_arrivals{false};
    std::mutex mutex;
    std::vector<Arrival> arrivals;
  };

  void wake_if_deserted() {
    if (!is_deserted()) return;
    for (const Seat& seat : seats_) seat.loop->wake();
  }

  std::vector<Seat> seats_;
  size_t limit_;
  size_t dealt_ = 0;
  std::atomic<size_t> connections_{0};
  std::atomic<bool> is_closed_{false};
  mutable std::mutex present_mutex_;
  std::map<int, const Presence*> present_;
};

}  // namespace frontend
