#pragma once

#include "peers/replicator/messenger.hpp"

namespace replicator {

// The requests on items, and the flushes, that the peer holds: it makes a Job of each, and does
// with the request what the node decides. No request is copied. Each travels on in its own slot.
class Desk {
 public:
  Desk(Workshop& shop, Links& links, Messenger& messenger, bool is_gauged)
      : shop_(shop),
        endpoint_(shop.loop.endpoint()),
        links_(links),
        messenger_(messenger),
        is_gauged_(is_gauged) {}

  // With a version if another node has relayed it.
  void take(xseg::Request request, Version version);
  void on_return(xseg::Request reply);
  // Of those that it holds, how many have not been relayed.
  size_t local_jobs() const { return jobs_ - relayed_; }

  // See Host for these.
  void pass(Job& job);
  void run(Job& job);
  void relay(Job& job, const ring::Contact& to);
  void answer(Job& job, Verdict verdict);

 private:
  enum class Trip : uint8_t { kPassing, kRunning, kRelayed };

  struct Order : Job {
    std::optional<xseg::Request> request;  // While it is here.
    Trip trip{};
    Links::Link* link = nullptr;
  };
  using Drawer = std::array<Order, xseg::limits::kPoolSlots>;

  static xseg::Request take_out(Order& order);
  Order& order_for(const xseg::Request& request);
  void on_relayed(Order& order, xseg::Status status);
  void observe(const Order& order, const xseg::Request& reply);

  Workshop& shop_;
  xseg::Endpoint& endpoint_;
  Links& links_;
  Messenger& messenger_;
  bool is_gauged_;
  std::array<std::unique_ptr<Drawer>, xseg::limits::kWorkers> drawers_;  // By originator.
  size_t jobs_ = 0;
  size_t relayed_ = 0;
};

}  // namespace replicator
