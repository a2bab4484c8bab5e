#pragma once

#include "peers/proxy/discovery.hpp"
#include "peers/proxy/health_checker.hpp"

namespace proxy {

// Runs the proxy's Coordinator on the first thread. It keeps a HealthChecker for each server, and
// passes the shared state on to the other threads and to the record.
class Controller {
 public:
  // Call it before any thread runs.
  Controller(BackendSet& backends, xseg::Loop& loop);

  // Call these in each round, in this order, and run the jobs between them. The second returns
  // whether it did anything.
  void receive();
  bool step_if_due();
  void send();

  // Stops serving, and leaves the shared state unless the record is needed.
  void stop();
  bool has_stopped() const;

 private:
  struct Server {
    std::unique_ptr<HealthChecker> checker;
    // When its status or health last changed.
    sharing::Status status{};
    sharing::Readiness readiness{};
    int64_t changed_ns = 0;
  };

  void propose(BackendConfig config);
  void step();
  void update_checkers();
  void mirror_delayed_flush();
  void publish();
  Role role_of(const std::string& name, Server& server);
  Pause pause();
  bool is_stuck(Pause pause);
  void update_routing();
  void schedule();
  uint64_t inputs();
  int64_t lease_end_ns() const;
  int64_t agreement_timeout_ns() const;

  BackendSet& backends_;
  xseg::Loop& loop_;
  sharing::Coordinator coordinator_;
  std::map<std::string, Backend> configured_;
  std::map<std::string, Server> servers_;
  std::shared_ptr<const Routing> routing_;
  std::set<std::string> own_zone_;
  std::optional<Discovery> discovery_;

  uint64_t published_digest_ = 0;
  uint64_t published_version_ = 0;
  uint64_t retained_digest_ = 0;
  xseg::Seconds mirrored_flush_ = xseg::kNever;  // What the BackendSet and the state last had.
  bool has_served_ = false;
  bool is_stopping_ = false;
  bool has_left_ = false;
  bool was_stuck_ = false;
  int64_t started_ns_ = loop_.now_ns();
  int64_t served_ns_ = loop_.now_ns();  // When requests last did not have to wait.
  uint64_t inputs_seen_ = 0;
  int64_t stepped_ns_ = 0;
  int64_t polled_ns_ = 0;
  bool is_step_due_ = true;
  xseg::Timer timer_{[this] { is_step_due_ = true; }};
};

}  // namespace proxy
