#pragma once

#include <functional>
#include <map>
#include <optional>
#include <random>

#include "xseg/loop.hpp"

namespace scriptd {

// Answers requests that must not run twice. If a value is larger than its request's room, the table
// keeps it and gives the request a ticket with which to ask again: see xseg::Status::kNeedsRoom. A
// request can also get a ticket before its answer is known, which frees its slot.
class ReplyTable {
 public:
  explicit ReplyTable(xseg::Loop& loop) : loop_(loop) {}

  // Responds to a request, or keeps the result and gives a ticket. Unless the request
  // `has_side_effects`, it may have to run again if there is no memory to keep its value.
  void send(xseg::Request request, xseg::Result result, bool has_side_effects);
  // Takes a request that has a ticket, and answers it or holds it until its answer is known.
  // Returns false if the request has to run: it has no ticket, or had no side effects and its reply
  // is gone.
  bool redeem(xseg::Request& request);
  // Drops the replies that nobody has asked for in time.
  void on_tick();

  bool can_defer() const { return deferred_.size() + kept_.size() < kMaxTickets; }
  // Answers a read with a ticket, with which its sender asks again at once. Returns the ticket, for
  // which `send_deferred` must be called later.
  uint64_t defer(xseg::Request request);
  // Defers again, to free their slots, those requests that have come back and that `must_free`
  // selects.
  void defer_again(const std::function<bool(const xseg::Request&)>& must_free);
  void send_deferred(uint64_t ticket, const xseg::Result& result);

  bool has_deferred() const { return !deferred_.empty(); }
  bool has_tickets() const { return has_deferred() || !kept_.empty(); }
  bool has_ticket_of(const xseg::Request& request) const;

 private:
  static constexpr size_t kMaxBytes = size_t{64} << 20;
  static constexpr size_t kMaxTickets = 16384;
  static constexpr xseg::Seconds kLifetime = 60;

  struct Kept {
    xseg::Result result;
    std::string value;
    xseg::Seconds since;
  };
  using KeptReplies = std::map<uint64_t, Kept>;

  uint64_t new_ticket(bool has_side_effects) {
    return (last_ticket_ += 2) + (has_side_effects ? 1 : 0);
  }
  void give_ticket(xseg::Request request, uint64_t ticket, size_t bytes);
  void keep(uint64_t ticket, const xseg::Result& result);
  void drop(KeptReplies::iterator kept);

  xseg::Loop& loop_;
  // By ticket, the oldest first. A ticket is odd if its request had side effects.
  KeptReplies kept_;
  // By ticket. An entry holds its request once the sender has asked again.
  std::map<uint64_t, std::optional<xseg::Request>> deferred_;
  uint64_t last_ticket_ = uint64_t{std::random_device()()} << 31;
  size_t bytes_ = 0;
};

}  // namespace scriptd
