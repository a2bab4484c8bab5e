#pragma once

#include "peers/replicator/accountant.hpp"
#include "peers/replicator/departure.hpp"
#include "peers/replicator/desk.hpp"
#include "peers/replicator/flags.hpp"
#include "peers/replicator/node_file.hpp"
#include "peers/replicator/store_thread.hpp"
#include "xseg/peer.hpp"

namespace replicator {

// The peer, which has one thread. It is the Host of a Node.
//
// A new node begins only once the port is plugged in and its bridge runs, so that no write goes
// around it, and its address is known to be its own. If the port is ever routed around, that node
// has died.
class Replicator final : public xseg::Peer, private Host {
 public:
  // All three outlive it.
  Replicator(const Flags& flags, NodeFile& file, ring::Store& store)
      : flags_(flags), file_(file), store_(store) {}

  void on_start() override { parts_ = std::make_unique<Parts>(loop(), flags_, store_); }
  void on_requests(std::span<xseg::Request> requests) override;
  void on_return(xseg::Request reply) override;
  bool on_turn() override;
  void on_tick() override;
  void on_retire() override;
  void on_bypassed() override;
  // What it has relayed gets back without it. To wait for that could be to wait for a copy that
  // only its successor would take.
  std::chrono::microseconds time_to_drain() const override { return {}; }

 private:
  struct Parts {
    Parts(xseg::Loop& loop, const Flags& flags, ring::Store& store);

    Workshop shop;
    Links links;
    Messenger messenger;
    Desk desk;
    Chores chores;
    Accountant accountant;
    StoreThread store_thread;
    Provisioner provisioner;
    Departure departure;
  };

  void pass(Job& job) override { parts_->desk.pass(job); }
  void run(Job& job) override { parts_->desk.run(job); }
  void relay(Job& job, const ring::Contact& to) override { parts_->desk.relay(job, to); }
  void answer(Job& job, Verdict verdict) override { parts_->desk.answer(job, verdict); }
  void probe() override { start(parts_->chores.probe()); }
  void count(ring::Range range) override { start(parts_->chores.count(range)); }
  void erase(ring::Range range, uint64_t cursor) override {
    start(parts_->chores.erase(range, cursor));
  }
  void flush() override { start(parts_->chores.flush()); }
  void leap() override { start(parts_->chores.leap()); }
  void send(const std::string& address, const Message& message) override {
    parts_->messenger.send(address, message);
  }
  void ship(const std::string& address, const Label& label,
            std::span<const std::string_view> keys) override {
    parts_->messenger.ship(address, label, keys);
  }
  void hang_up(const ring::Contact& node) override { parts_->links.hang_up(node.address); }
  void load() override { parts_->store_thread.load(); }
  void swap(std::shared_ptr<const ring::List> list) override {
    parts_->store_thread.swap(std::move(list));
  }
  void keep(const std::shared_ptr<const ring::List>& list) override;
  void provision(Errand errand, const std::string& instance) override {
    parts_->provisioner.start(errand, instance);
  }

  void start(Xjob<> job) { parts_->shop.loop.spawn(std::move(job)); }
  // Whether there is a node, whose time it has then set.
  bool attend();
  bool may_begin() const;
  void take(xseg::Request request);
  void take_topic(xseg::Request request);
  void write_list(const ring::List& list);
  Xjob<> end_life(bool had_company);
  void stop_process();

  const Flags& flags_;
  NodeFile& file_;
  ring::Store& store_;
  std::unique_ptr<Parts> parts_;
  std::shared_ptr<const ring::List> kept_;
  bool is_list_unwritten_ = false;
  bool has_ended_ = false;
  Time retire_by_ = Time::max();
  bool is_stopping_ = false;
};

}  // namespace replicator
