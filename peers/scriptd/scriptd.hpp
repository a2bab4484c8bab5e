#pragma once

#include "peers/scriptd/script_loader.hpp"
#include "peers/scriptd/thread_context.hpp"
#include "xseg/peer.hpp"

namespace scriptd {

// One thread of the peer. It forwards the requests that involve no script, and starts the others in
// their connections' order.
class Scriptd final : public xseg::Peer {
 public:
  // The loader, the budget and the placement must outlive it.
  Scriptd(ScriptLoader& loader, const Budget& budget, const xseg::Placement& placement,
          unsigned thread)
      : loader_(loader), budget_(budget), placement_(placement), thread_(thread) {}

  void on_start() override;
  void on_requests(std::span<xseg::Request> requests) override;
  bool on_turn() override;
  void on_tick() override;
  void on_close() override { context_->steps.reset(); }
  std::chrono::microseconds time_to_drain() const override { return std::chrono::seconds(5); }
  bool is_finished() const override { return !context_->replies.has_deferred(); }

 private:
  // Takes over the scripts that the main thread has loaded since the last call.
  void update_scripts();
  bool may_involve_scripts(const xseg::Request& request) const;
  // Redeems the request's ticket, holds it behind its blocked connection, or dispatches it.
  void take(xseg::Request request);
  // Forwards the request or starts its call. If it has to run exclusively, returns its task
  // instead. `connection` is the request's, or null if that has nothing under way.
  Tasks dispatch(xseg::Request request, const Connection* connection);
  void start_call(Tasks& fresh);
  // Blocks a task's connection, runs the task, and then dispatches the requests that have waited.
  Xjob<> run_exclusively(Tasks exclusive);
  // Starts a job for each new queue of calls.
  void start_queues();
  // Frees the scripts that are no longer in use, and reloads those that keep too much memory.
  Xjob<> clean_up_scripts();

  ScriptLoader& loader_;
  const Budget& budget_;
  const xseg::Placement& placement_;
  unsigned thread_;
  std::optional<ThreadContext> context_;
  uint64_t version_ = 0;
  bool is_cleaning_up_ = false;
  std::vector<uint64_t> starting_;
};

}  // namespace scriptd
