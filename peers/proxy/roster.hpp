#pragma once

#include <memory>

#include "peers/proxy/connection.hpp"
#include "peers/proxy/fleet.hpp"
#include "xtypes/xwaitq.hpp"

namespace proxy {

// How the servers stand for one thread, and its connections to them.
//
// Invariants:
//  1. A server that takes writes has an open connection, and no other has.
//  2. What a connection loses is told within the call that takes its server out, and so before the
//     fleet hears that this thread has seen the change.
class Roster {
 public:
  Roster(Fleet& fleet, xseg::Loop& loop, unsigned thread, Connection::Reader& reader);
  Roster(const Roster&) = delete;
  Roster& operator=(const Roster&) = delete;
  ~Roster();

  // Before each batch of requests, and in each round.
  void keep_up() {
    fleet_.flush_if_due(loop_.now());
    if (fleet_.version() != known_.version) catch_up();
  }
  // See Connection.
  void receive();
  void send();
  void give_memory_back();
  void take_out(ServerId server, std::string_view why);

  const Fleet::Snapshot& known() const { return known_; }
  const Fleet::View& operator[](ServerId server) const { return known_.servers[server]; }
  Connection& connection(ServerId server) const { return *seats_[server].connection; }
  // How often this thread has seen it come back.
  uint32_t returns(ServerId server) const { return seats_[server].returns; }

  // The first of the holders that is up, or with `after`, the first that follows that one.
  std::optional<ServerId> leader(const Holders& holders,
                                 std::optional<ServerId> after = std::nullopt) const;
  // Whether a request can start: no flush is under way, and no server is about to serve its key.
  bool is_ready(const Holders& holders) const;
  // The same, for one that concerns all servers.
  bool is_settled() const;
  // For `co_await`. The condition is tried whenever the standings change.
  template <typename Condition>
  auto until(Condition condition) {
    return changes_.until(condition);
  }
  auto ready(const Holders& holders) {
    return until([this, &holders] { return is_ready(holders); });
  }

 private:
  struct Seat {
    std::unique_ptr<Connection> connection;
    uint32_t returns = 0;
    bool is_on_record = false;
  };

  void catch_up();
  void open(ServerId server);
  void strike_if_closed(ServerId server);

  Fleet& fleet_;
  xseg::Loop& loop_;
  unsigned thread_;
  Fleet::Snapshot known_;
  std::array<Seat, kKnownServers> seats_;
  xtypes::Xwaitq changes_;
};

}  // namespace proxy
