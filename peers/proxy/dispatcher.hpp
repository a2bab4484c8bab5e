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
  // Call it before each batch of requests. The lease then covers reads that arrived before.
  void begin_batch() {
    pool_.refresh();
    has_lease_ = pool_.has_lease();
  }
  void serve(xseg::Request request);
  Xjob<> flush(xseg::Request request);

 private:
  using Turn = std::optional<xtypes::Xworkq::Turn>;

  bool is_steady() const { return loop_.now() >= snapshot_.steady_from; }
  std::vector<BackendId> backends_in_use() const;
  Xjob<> serve_in_order(xseg::Request request);
  Xjob<xseg::Result> read(const Task& task, Turn& turn);
  Xjob<size_t> size_of(const Task& task);
  Xjob<xseg::Result> write_single(const Task& task, Turn& turn, std::string& value);
  Xjob<xseg::Status> write_as_if_absent(const Task& task);
  void on_get_reply(xseg::Request request, BackendId backend, const xseg::Result& reply) override;
  std::optional<BackendId> reader_after(const xseg::Command& command, BackendId backend,
                                        xseg::Status status);
  void note_hit(std::string_view key, uint64_t hash, BackendId backend);
  Xjob<> repair(std::string key, uint64_t hash);
  xseg::Result unserved(const xseg::Command& command);
  void respond(xseg::Request request, xseg::Result result);

  BackendSet& backends_;
  xseg::Loop& loop_;
  ConnectionPool pool_;
  const Snapshot& snapshot_ = pool_.snapshot();
  BackendClient client_{pool_};
  Invalidator invalidator_{backends_, pool_, loop_};
  Copier copier_{pool_, client_, invalidator_, loop_};
  Replication replication_;
  xtypes::Xworkq turns_{loop_.scheduler()};
  bool has_lease_ = false;
};

}  // namespace proxy
