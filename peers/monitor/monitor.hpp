#pragma once

#include <list>

#include "peers/common/net/acceptor.hpp"
#include "peers/monitor/caller.hpp"
#include "peers/monitor/site.hpp"
#include "xseg/peer.hpp"

namespace monitor {

inline constexpr auto kCounters = std::to_array<xseg::CounterInfo>({
    {"answers", "requests", "HTTP requests that were answered."},
    {"surveys", "surveys",
     "Times that the pipeline was probed for a health check or the status page."},
});
using Counter = xseg::CounterIn<kCounters>;

// The peer, which has one thread. Callers share its surveys of the pipeline, so however many they
// are, and however quick or slow, the other peers get a few requests in each kSurveyPeriod.
class Monitor final : public xseg::Peer {
 public:
  static constexpr std::chrono::milliseconds kSurveyPeriod{50};
  static constexpr size_t kMostCallers = 256;  // Then the oldest makes way.

  Monitor(std::vector<int> sockets, bool shows_keys_to_all)
      : sockets_(std::move(sockets)), shows_keys_to_all_(shows_keys_to_all) {}

  void on_start() override;
  void on_request(xseg::Request request) override {
    respond(std::move(request), xseg::Status::kNoRoute);
  }
  bool on_turn() override;
  void on_retire() override { acceptor_.reset(); }
  std::chrono::microseconds time_to_drain() const override { return {}; }
  bool is_finished() const override { return visits_.empty(); }

 private:
  struct Visit {
    Visit(xseg::Fd socket, int64_t now_ns) : caller(std::move(socket), now_ns) {}

    Caller caller;
    bool is_in_survey = false;  // It asked before the one that is under way began.
  };

  void admit(xseg::Fd socket);
  void survey_if_due(Need need);
  xseg::Xjob<> run_survey(bool is_detailed);
  void answer(Caller& caller, const Findings& findings);
  KeyAccess key_access_of(const Caller& caller, const http::Question& question);

  std::vector<int> sockets_;
  bool shows_keys_to_all_;
  std::optional<net::Acceptor> acceptor_;
  std::list<Visit> visits_;  // The oldest first.
  int64_t next_survey_ns_ = 0;
};

}  // namespace monitor
