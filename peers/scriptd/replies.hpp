#pragma once

#include <map>
#include <random>

#include "xseg/loop.hpp"

namespace scriptd {

// Answers the requests that must not run again. A value that outgrows its room is kept, and the
// request gets a ticket with which to ask for it: see xseg::Status::kNeedsRoom.
class Replies {
 public:
  explicit Replies(xseg::Loop& loop) : loop_(loop) {}

  // Without `has_changed_things`, it may run again if there is no memory to keep its value.
  void send(xseg::Request request, xseg::Result result, bool has_changed_things);
  // True if the request has a ticket, and was answered.
  bool redeem(xseg::Request& request);
  void on_tick();

 private:
  static constexpr size_t kMostBytes = size_t{64} << 20;
  static constexpr xseg::Seconds kLifetime = 60;

  struct Kept {
    xseg::Result result;
    std::string value;
    xseg::Seconds since;
  };
  using Shelf = std::map<uint64_t, Kept>;

  void drop(Shelf::iterator kept);

  xseg::Loop& loop_;
  Shelf kept_;  // By ticket, the oldest first. An odd one is for a request that changed things.
  uint64_t last_ticket_ = uint64_t{std::random_device()()} << 31;
  size_t bytes_ = 0;
};

}  // namespace scriptd
