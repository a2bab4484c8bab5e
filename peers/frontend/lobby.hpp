#pragma once

#include <atomic>
#include <mutex>
#include <vector>

#include "xseg/loop.hpp"

namespace frontend {

// Counts the connections of the whole frontend, and deals new ones to its threads in turn.
class Lobby {
 public:
  Lobby(unsigned threads, size_t max_connections) : seats_(threads), limit_(max_connections) {}

  // Before any thread runs.
  void introduce(unsigned thread, xseg::Loop& loop) { seats_[thread].loop = &loop; }

  // For the one thread that accepts.
  bool is_full() const { return connections() >= limit_; }
  void admit(xseg::Fd socket) {
    ++connections_;
    Seat& seat = seats_[dealt_++ % seats_.size()];
    const std::lock_guard lock(seat.mutex);
    seat.sockets.push_back(std::move(socket));
    seat.has_sockets = true;
    seat.loop->wake();
  }

  // For any thread.
  std::vector<xseg::Fd> collect(unsigned thread) {
    Seat& seat = seats_[thread];
    if (!seat.has_sockets) return {};
    const std::lock_guard lock(seat.mutex);
    seat.has_sockets = false;
    return std::exchange(seat.sockets, {});
  }
  void leave() { --connections_; }
  size_t connections() const { return connections_; }
  size_t limit() const { return limit_; }

 private:
  struct alignas(xseg::kLineBytes) Seat {
    xseg::Loop* loop = nullptr;
    std::atomic<bool> has_sockets{false};
    std::mutex mutex;
    std::vector<xseg::Fd> sockets;
  };

  std::vector<Seat> seats_;
  size_t limit_;
  size_t dealt_ = 0;
  std::atomic<size_t> connections_{0};
};

}  // namespace frontend
