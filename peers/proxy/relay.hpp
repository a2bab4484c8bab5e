#pragma once

#include "peers/proxy/replication.hpp"
#include "xtypes/xworkq.hpp"

namespace proxy {

// Takes one thread's requests on items to their servers, in order for each key.
//
// A connection keeps the order of what is sent on it. So a request that needs one command holds its
// key's turn only until that is sent, and a plain get that finds the key free needs no job at all.
class Relay final : private Connection::Reader {
 public:
  Relay(Fleet& fleet, xseg::Loop& loop, unsigned thread);

  Roster& roster() { return roster_; }
  void serve(xseg::Request request);
  Xjob<> flush(xseg::Request request);

 private:
  Xjob<> take_turn(xseg::Request request, Holders holders);
  Xjob<size_t> size_of(const Task& task);
  void on_got(xseg::Request request, ServerId server, const xseg::Result& result) override;
  xseg::Status without_server(const Task& task);
  void respond(xseg::Request request, xseg::Result result);

  Fleet& fleet_;
  xseg::Loop& loop_;
  Roster roster_;
  Courier courier_;
  Replication replication_;
  xtypes::Xworkq turns_;
};

}  // namespace proxy
