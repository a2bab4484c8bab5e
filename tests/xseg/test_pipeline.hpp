#pragma once

#include <deque>
#include <map>
#include <memory>

#include "tests/xseg/test_segment.hpp"
#include "xseg/transport/endpoint.hpp"

namespace xseg {

// Ports whose rounds the test runs one at a time: "source" submits, "store" answers, and any other
// forwards. Requests are numbered, and the store keeps a record of the writes that it runs.
class TestPipeline {
 public:
  // One run of a port.
  struct Node {
    Node(const std::string& name, const PortSettings& settings, const PortDescription& description);

    Segment segment;
    Binding binding;
    std::deque<Endpoint> threads;
  };

  // The ports are given from upstream to downstream.
  explicit TestPipeline(const std::vector<std::string>& ports,
                        std::chrono::microseconds timeout = {});
  TestPipeline(const TestPipeline&) = delete;
  TestPipeline& operator=(const TestPipeline&) = delete;
  ~TestPipeline();

  void start(const PortSettings& settings);
  // Ends the port's run with no last round, as if it was killed.
  void kill(const std::string& port) { nodes_.erase(port); }
  bool has(const std::string& port) const { return nodes_.contains(port); }
  Node& node(const std::string& port) { return *nodes_.at(port); }

  // Stages a read or a write on one of a few keys, and returns its number. Every third is too large
  // to go inline.
  uint32_t submit(bool writes);
  void round(const std::string& port, unsigned thread = 0);
  // Runs rounds of all ports until nothing more can happen.
  void run_until_idle();
  // Runs `act` in a child process, which is killed after its `count`th store to the segment. False
  // if it made fewer. Either way the port's run is then dead.
  bool kill_after_stores(const std::string& port, size_t count, const std::function<void()>& act);

  // The status of each reply so far, by number.
  const std::map<uint32_t, Status>& replies() const { return replies_; }
  std::vector<uint32_t> writes_run() const;
  // Checks that no write ran twice or out of order, and that each acknowledged write ran.
  void expect_writes_ran_once_in_order() const;
  // Checks that all requests have their replies, and that nothing of a dead run is left.
  void expect_idle();

  const Segment segment = make_test_segment();
  int64_t now_ns = segment.now_ns();

 private:
  // In shared memory, so that a child's writes are in it.
  struct Record {
    std::atomic<size_t> size;
    std::array<uint32_t, 4000> numbers;
  };

  void answer(Endpoint& store, Request request);
  void take_reply(const Request& reply);

  std::chrono::microseconds timeout_;
  Record* record_;
  std::map<std::string, std::unique_ptr<Node>> nodes_;
  std::vector<bool> is_write_;
  std::map<uint32_t, Status> replies_;
};

}  // namespace xseg
