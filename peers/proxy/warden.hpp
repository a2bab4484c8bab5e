#pragma once

#include <chrono>

#include "peers/proxy/connection.hpp"
#include "peers/proxy/fleet.hpp"
#include "xtypes/xwaitq.hpp"

namespace proxy {

// Looks after one server, on a connection of its own: it probes it, has it pay its debts, and takes
// it into use. A server that is out comes back in these steps:
//  1. It answers.
//  2. It can run no more of what old connections carried.
//  3. It joins, so that it gets every write from now on.
//  4. It deletes the keys that it has missed, or is flushed.
class Warden {
 public:
  Warden(Fleet& fleet, xseg::Loop& loop, ServerId server)
      : fleet_(fleet),
        loop_(loop),
        server_(server),
        addresses_(fleet.server(server).addresses),
        connection_(loop, fleet.settings(), server),
        alarm_(loop.scheduler()) {}

  // It never ends.
  xtypes::Xjob<> watch();
  // See Connection.
  void receive();
  void send();

 private:
  using Step = xtypes::Xjob<bool>;  // If it is false, `why_` says why.

  struct Greeting {
    uint64_t instance = 0;  // It differs from server to server, and after a restart.
    size_t largest_item = SIZE_MAX;
    memcached::client::Version version{};
    bool is_empty = false;
  };

  xtypes::Xjob<> find_host();
  Step greet(Greeting& greeting);
  Step outwait_own_connections();
  Step outwait_abandoned_connections();
  Step rejoin(Greeting greeting, size_t address);
  xtypes::Xjob<> keep();
  Step flush_if_owed(bool is_empty = false);
  Step pay_debts();
  Step bide_time();

  void lose_connection(std::string why);
  bool refuse(const xseg::Result& result, std::string_view what);
  bool relapses(int64_t back_since_ns);
  bool is_rested() const;
  // A light sleep also ends when the connection does, or when the fleet is past that version.
  auto sleep(std::chrono::nanoseconds time, std::optional<uint64_t> light_from = std::nullopt) {
    sleeps_until_ns_ = loop_.now_ns() + time.count();
    light_from_ = light_from;
    return alarm_.until([this] { return is_rested(); });
  }

  Fleet& fleet_;
  xseg::Loop& loop_;
  ServerId server_;
  std::vector<net::Address> addresses_;
  Connection connection_;
  std::string why_;
  bool is_worth_a_retry_ = false;
  bool failed_early_ = false;
  int64_t attempt_began_ns_ = 0;
  uint64_t last_instance_ = 0;

  xtypes::Xwaitq alarm_;
  int64_t sleeps_until_ns_ = 0;
  std::optional<uint64_t> light_from_;
};

}  // namespace proxy
