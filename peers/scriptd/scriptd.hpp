#pragma once

#include "peers/scriptd/backlog.hpp"
#include "peers/scriptd/sources.hpp"
#include "xseg/peer.hpp"

namespace scriptd {

// One thread of the peer. It passes on what concerns no script, and starts the rest in turn.
class Scriptd final : public xseg::Peer {
 public:
  // The first three outlive it.
  Scriptd(Sources& sources, const Budget& budget, const xseg::Placement& placement, unsigned thread)
      : sources_(sources), budget_(budget), placement_(placement), thread_(thread) {}

  void on_start() override;
  void on_requests(std::span<xseg::Request> requests) override;
  bool on_turn() override;
  void on_tick() override;
  void on_close() override { shop_->steps.reset(); }
  std::chrono::microseconds time_to_drain() const override { return std::chrono::seconds(5); }
  bool is_finished() const override { return !shop_->replies.has_deferred(); }

 private:
  void follow_sources();
  bool may_concern(const xseg::Request& request) const;
  void take(xseg::Request request);
  Tasks dispatch(xseg::Request request);
  void start_call(Tasks& fresh);
  Xjob<> go_alone(Tasks alone);
  void start_lines();
  Xjob<> serve(Lines::Id id);
  Xjob<> tidy();

  Sources& sources_;
  const Budget& budget_;
  const xseg::Placement& placement_;
  unsigned thread_;
  std::unique_ptr<Workshop> shop_;
  Backlog backlog_;
  uint64_t edition_ = 0;
  bool is_tidying_ = false;
  std::vector<Lines::Id> starting_;
};

}  // namespace scriptd
