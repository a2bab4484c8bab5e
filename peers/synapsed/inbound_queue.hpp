#pragma once

#include <deque>

#include "peers/synapsed/connection.hpp"
#include "peers/synapsed/credit.hpp"
#include "peers/synapsed/orphans.hpp"

namespace synapsed {

// Submits the requests of other hosts to this bridge's next port, and to no other, and sends their
// replies back.
//
// Invariants:
//  1. Each class has its own share of the pool's slots and buffers. A request that does not fit
//     waits here, bounded by its connection's credit, and connections are served round-robin.
//  2. A connection's requests of one class are submitted in order, and none after it has closed.
//  3. A connection's requests are submitted only when all requests of that class from its sender's
//     earlier connections are answered. So a write whose outcome the sender never learnt cannot
//     land after a later one. Waiting for the other classes too could deadlock, because a client's
//     write may wait for a copy.
class InboundQueue {
 public:
  // One connection's credit and backlog. The caller owns it, and calls `remove` before it ends.
  struct Source {
    struct Class {
      Credit credit;
      bytes::ByteBuffer backlog;  // Whole messages.
    };

    Source(Connection& from, uint32_t link) : connection(from), stream(link) {}

    Connection& connection;
    uint32_t stream;  // For xseg::Submission: the link's number.
    std::array<Class, wire::kClasses> classes;
  };

  // The largest value that the port must declare, so that its pool has a share for every class.
  static size_t pool_bytes_for(size_t largest_value) {
    return wire::kClasses * Credit::most_used(largest_value);
  }

  InboundQueue(xseg::Loop& loop, Orphans& orphans);

  // Submits a request message, or adds it to the backlog. Fails a connection that exceeds its
  // credit.
  void take_request(Source& source, xseg::Traffic traffic, std::string_view message);
  void take_reply(const xseg::Request& reply);
  // Submits as much of the backlog as fits. Call it in each round.
  void submit_backlog();
  // Drops the source's backlog, and later the replies to its requests. The source and its
  // connection may then be destroyed.
  void remove(Source& source);
  // From now on, relayed requests are answered as unavailable.
  void refuse_relayed() { refuses_relayed_ = true; }
  bool has_relayed() const;  // Whether a relayed request is in flight.

 private:
  // A request that was submitted, and is not yet answered.
  struct InFlight {
    Source* source = nullptr;   // Null while the entry is free, and after `remove`.
    std::string former_sender;  // Set by `remove`.
    uint32_t room = 0;
    uint16_t id = 0;
    xseg::Traffic traffic{};
    bool is_relayed = false;
  };
  struct Class {
    std::vector<uint32_t> free_tags;
    Credit buffers;
    std::deque<Source*> backlogged;  // The sources that have a backlog.
  };

  bool must_wait(const Source& source, xseg::Traffic traffic) const {
    return orphans_.has_any(source.connection.sender(), traffic);  // Invariant 3.
  }
  void add_tags(Class& own, size_t count);
  bool submit_batch(Source& source, xseg::Traffic traffic);
  bool try_to_submit(Source& source, xseg::Traffic traffic, std::string_view message);
  static void answer(const InFlight& sent, xseg::Result result);

  xseg::Loop& loop_;
  Orphans& orphans_;
  std::array<Class, wire::kClasses> classes_;
  std::vector<InFlight> in_flight_;  // By the request's tag.
  bool refuses_relayed_ = false;
};

}  // namespace synapsed
