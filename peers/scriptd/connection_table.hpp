#pragma once

#include <list>

#include "xseg/transport/endpoint.hpp"
#include "xtypes/xwaitq.hpp"

namespace scriptd {

// Tracks what one thread has in flight for each client connection, to keep its requests in order.
//
// A connection's calls on one Lua object wait in that object's queue, which keeps their order. Any
// other request that involves scripts runs exclusively: after the connection's earlier calls, and
// before all of its later requests. An ordinary request waits for the earlier calls too. Across
// hosts only each key's order is kept, so there a call that uses only its own object waits for no
// other.
class ConnectionTable {
 public:
  using Id = uint64_t;

  struct Connection {
    Connection(Id its_id, xtypes::Xscheduler& scheduler) : id(its_id), calls_ended(scheduler) {}

    // For `co_await`.
    auto calls_have_ended() {
      return calls_ended.until([this] { return calls == 0; });
    }

    Id id;
    size_t calls = 0;    // In flight.
    uint64_t queue = 0;  // Of the latest call.
    xtypes::Xwaitq calls_ended;
    bool writes_later = false;  // Used while a batch goes backwards through its calls.
    bool is_blocked = false;    // A request runs exclusively, and later ones are in `waiting`.
    std::list<xseg::Request, xtypes::Recycled<xseg::Request>> waiting;
  };

  ConnectionTable(const xseg::Endpoint& endpoint, xtypes::Xscheduler& scheduler)
      : endpoint_(endpoint), scheduler_(scheduler) {}

  // Finds or adds the request's connection. An entry lasts while it is blocked or has calls, so the
  // caller must at once block it or count a call.
  Connection& of(const xseg::Request& request) {
    const Id id = id_of(request);
    return all_.try_emplace(id, id, scheduler_).first->second;
  }
  bool empty() const { return all_.empty(); }
  // Returns the request's connection if that is blocked or has calls, and otherwise null.
  Connection* find(const xseg::Request& request) {
    const auto found = all_.find(id_of(request));
    return found != all_.end() ? &found->second : nullptr;
  }

  void unblock(Connection& connection) {
    connection.is_blocked = false;
    forget_if_idle(connection);
  }
  void note_call_ended(Connection& connection) {
    if (--connection.calls == 0) connection.calls_ended.signal();
    forget_if_idle(connection);
  }

 private:
  Id id_of(const xseg::Request& request) const {
    return endpoint_.number_of(request) / xseg::limits::kPoolSlots << 32 | request.stream();
  }
  void forget_if_idle(const Connection& connection) {
    if (connection.calls == 0 && !connection.is_blocked) all_.erase(Id{connection.id});
  }

  const xseg::Endpoint& endpoint_;
  xtypes::Xscheduler& scheduler_;
  xtypes::RecycledMap<Id, Connection> all_;
};

using Connection = ConnectionTable::Connection;

}  // namespace scriptd
