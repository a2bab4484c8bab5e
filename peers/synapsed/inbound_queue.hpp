#pragma once

#include <deque>
#include <map>

#include "peers/synapsed/connection.hpp"
#include "peers/synapsed/credit.hpp"

namespace synapsed {

// Lets the requests of other hosts into this segment, to the next port and no other.
//
// Invariants:
//  1. Each class has its own share of the pool's slots and buffers. What does not fit waits here,
//     within its connection's credit, and connections take turns.
//  2. A connection's requests of one class are submitted in order, and none after it has closed.
//  3. They are submitted only once those of its sender's earlier connections, in that class, are
//     answered. So a write whose outcome the sender never learnt cannot land after a later one.
//     To wait for the other classes too could deadlock, if a client's write waits for a copy.
class InboundQueue {
 public:
  // One connection's way in.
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

  // What the port has to declare as its largest value, for every class to have its share.
  static size_t pool_bytes_for(size_t largest_value) {
    return wire::kClasses * Credit::most_used(largest_value);
  }

  explicit InboundQueue(xseg::Loop& loop);

  void take_request(Source& source, xseg::Traffic traffic, std::string_view message);
  void take_reply(const xseg::Request& reply);
  // Submits what has been waiting, as far as there is room.
  void submit_backlog();
  // Drops what the visitor has waiting. It may then be destroyed, and its connection too.
  void remove(Source& source);
  // From now on, relayed requests are answered as unavailable.
  void refuse_relayed() { refuses_relayed_ = true; }
  bool has_relayed() const;  // In flight.

 private:
  // A request that was submitted.
  struct InFlight {
    Source* source = nullptr;   // Null while it is free, and after `remove`.
    std::string former_sender;  // After `remove`.
    uint32_t room = 0;
    uint16_t id = 0;
    xseg::Traffic traffic{};
    bool is_relayed = false;
  };
  struct Class {
    std::vector<uint32_t> free_tags;
    Credit buffers;
    std::deque<Source*> backlogged;         // Those with a backlog.
    std::map<std::string, size_t> orphans;  // The tickets of closed connections, by sender.
  };

  static bool must_wait(const Class& own, const Source& source);
  bool submit_batch(Source& source, xseg::Traffic traffic);
  bool try_to_submit(Source& source, xseg::Traffic traffic, std::string_view message);
  static void answer(const InFlight& sent, xseg::Result result);

  xseg::Loop& loop_;
  std::array<Class, wire::kClasses> classes_;
  std::vector<InFlight> in_flight_;  // By the request's tag.
  bool refuses_relayed_ = false;
};

}  // namespace synapsed
