#pragma once

#include "peers/proxy/replication.hpp"
#include "xtypes/xworkq.hpp"

namespace proxy {

// Sends one thread's requests on items to their backends, in order for each key.
//
// A connection preserves the order of its commands. So a request that needs one command holds its
// key's turn only until that command is sent, and a plain get of a key with no queue needs no job.
class Dispatcher final : private Connection::GetHandler {
 public:
  Dispatcher(BackendSet& backends, xseg::Loop& loop, unsigned thread);

  ConnectionPool& pool() { return pool_; }
  void serve(xseg::Request request);
  Xjob<> flush(xseg::Request request);

 private:
  Xjob<> serve_in_order(xseg::Request request, Holders holders);
  Xjob<size_t> size_of(const Task& task);
  void on_get_reply(xseg::Request request, BackendId backend, const xseg::Result& result) override;
  xseg::Status without_backend(const Task& task);
  void respond(xseg::Request request, xseg::Result result);

  BackendSet& backends_;
  xseg::Loop& loop_;
  ConnectionPool pool_;
  BackendClient client_;
  Replication replication_;
  xtypes::Xworkq turns_;
};

}  // namespace proxy
