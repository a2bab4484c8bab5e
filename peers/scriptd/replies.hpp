#pragma once

#include <functional>
#include <map>
#include <optional>
#include <random>

#include "xseg/loop.hpp"

namespace scriptd {

// Answers the requests that must not run again. A value that outgrows its room is kept, and the
// request gets a ticket with which to ask for it: see xseg::Status::kNeedsRoom. A request can also
// get a ticket before its answer is known, which frees its slot.
class Replies {
 public:
  explicit Replies(xseg::Loop& loop) : loop_(loop) {}

  // Without `has_changed_things`, it may run again if there is no memory to keep its value.
  void send(xseg::Request request, xseg::Result result, bool has_changed_things);
  // True if the request has a ticket. It is then answered, or waits here for its answer.
  bool redeem(xseg::Request& request);
  void on_tick();

  bool can_defer() const { return deferred_.size() + kept_.size() < kMostTickets; }
  // Gives a read a ticket, with which its sender asks again at once. `send_deferred` must follow.
  uint64_t defer(xseg::Request request);
  // Frees the slots of those that have been asked again, if `is_needed` says so.
  void defer_again(const std::function<bool(const xseg::Request&)>& is_needed);
  void send_deferred(uint64_t ticket, const xseg::Result& result);

  bool has_deferred() const { return !deferred_.empty(); }
  bool has_tickets() const { return has_deferred() || !kept_.empty(); }
  bool has_ticket_of(const xseg::Request& request) const;

 private:
  static constexpr size_t kMostBytes = size_t{64} << 20;
  static constexpr size_t kMostTickets = 16384;
  static constexpr xseg::Seconds kLifetime = 60;

  struct Kept {
    xseg::Result result;
    std::string value;
    xseg::Seconds since;
  };
  using Shelf = std::map<uint64_t, Kept>;

  uint64_t new_ticket(bool has_changed_things) {
    return (last_ticket_ += 2) + (has_changed_things ? 1 : 0);
  }
  void give_ticket(xseg::Request request, uint64_t ticket, size_t bytes);
  void keep(uint64_t ticket, const xseg::Result& result);
  void drop(Shelf::iterator kept);

  xseg::Loop& loop_;
  Shelf kept_;  // By ticket, the oldest first. An odd one is for a request that changed things.
  // By ticket, each with the request that has asked again.
  std::map<uint64_t, std::optional<xseg::Request>> deferred_;
  uint64_t last_ticket_ = uint64_t{std::random_device()()} << 31;
  size_t bytes_ = 0;
};

}  // namespace scriptd
