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
class Gate {
 public:
  // One connection's way in.
  class Visitor {
   public:
    Visitor(Connection& connection, uint32_t stream) : connection_(connection), stream_(stream) {}

   private:
    friend class Gate;
    struct Class {
      Credit credit;
      bytes::ByteBuffer backlog;  // Whole messages.
    };

    Connection& connection_;
    uint32_t stream_;
    std::array<Class, wire::kClasses> classes_;
  };

  // What the port has to declare as its largest value, for every class to have its share.
  static size_t pool_bytes_for(size_t largest_value) {
    return wire::kClasses * Credit::most_used(largest_value);
  }

  explicit Gate(xseg::Loop& loop);

  void take_request(Visitor& visitor, xseg::Traffic traffic, std::string_view message);
  void take_reply(const xseg::Request& reply);
  // Submits what has been waiting, as far as there is room.
  void admit();
  // Drops what the visitor has waiting. It may then be destroyed, and its connection too.
  void dismiss(Visitor& visitor);
  // From now on, relayed requests are answered as unavailable.
  void refuse_relayed() { refuses_relayed_ = true; }
  bool has_relayed() const;  // In flight.
  // Gives back spare memory.
  static void trim(Visitor& visitor);

 private:
  // A request that was submitted.
  struct Ticket {
    Visitor* visitor = nullptr;  // Null while it is free, and after `dismiss`.
    std::string former_sender;   // After `dismiss`.
    uint32_t room = 0;
    uint16_t id = 0;
    xseg::Traffic traffic{};
    bool is_relayed = false;
  };
  struct Class {
    std::vector<uint32_t> free_tickets;
    Credit buffers;
    std::deque<Visitor*> line;                // Those with a backlog.
    std::map<std::string, size_t> leftovers;  // The tickets of closed connections, by sender.
  };

  static bool must_wait(const Class& own, const Visitor& visitor);
  bool admit_backlog(Visitor& visitor, xseg::Traffic traffic);
  xseg::Status refusal_of(const xseg::Command& command, bool is_relayed) const;
  bool try_to_submit(Visitor& visitor, xseg::Traffic traffic, std::string_view message);
  static void answer(const Ticket& ticket, xseg::Result result);

  xseg::Loop& loop_;
  std::array<Class, wire::kClasses> classes_;
  std::vector<Ticket> tickets_;  // By the request's tag.
  bool refuses_relayed_ = false;
};

}  // namespace synapsed
