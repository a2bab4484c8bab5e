#pragma once

#include "peers/replicator/replicator.hpp"

namespace replicator {

// A thread of the replicator other than the first. It gets only the requests on its share of the
// keys, and takes them through the first thread's Node.
class RequestThread final : public xseg::Peer {
 public:
  explicit RequestThread(Replicator& first) : first_(first) {}

  void on_start() override { requests_ = &first_.add_table(loop()); }
  void on_request(xseg::Request request) override {
    if (request.is_on_item()) return requests_->on_request(std::move(request));
    if (!first_.has_live_node()) return respond(std::move(request), xseg::Status::kUnavailable);
    forward(std::move(request));
  }
  void on_return(xseg::Request reply) override {
    if (reply.is_on_item()) return requests_->on_return(std::move(reply));
    pass_back(std::move(reply));
  }
  bool on_turn() override {
    if (requests_->has_work() && !first_.submit_to_node_for(*requests_))
      loop().wake_by(loop().now_ns());
    requests_->apply_decisions();
    return false;
  }
  void on_retire() override { first_.retire(*requests_); }
  void on_bypassed() override { first_.on_bypassed(); }
  std::chrono::microseconds time_to_drain() const override { return first_.time_to_drain(); }

 private:
  Replicator& first_;
  RequestTable* requests_ = nullptr;
};

}  // namespace replicator
