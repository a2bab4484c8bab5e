#include "peers/monitor/monitor.hpp"

#include <sys/epoll.h>

#include "peers/common/security/login_policy.hpp"

namespace monitor {

void Monitor::on_start() {
  acceptor_.emplace(loop(), sockets_, [this](xseg::Fd socket, size_t, bool may_stay) {
    if (may_stay) admit(std::move(socket));
  });
}

void Monitor::admit(xseg::Fd socket) {
  if (visits_.size() == kMostCallers) visits_.pop_front();
  Caller& caller = visits_.emplace_back(std::move(socket), loop().now_ns()).caller;
  if (!loop().watch(caller.fd(), EPOLLIN | EPOLLOUT | EPOLLRDHUP, caller)) visits_.pop_back();
}

bool Monitor::on_turn() {
  bool has_more = acceptor_ && acceptor_->accept_some();
  Need most = Need::kNothing;
  for (Visit& visit : visits_) {
    has_more |= visit.caller.advance();
    const std::optional<http::Question>& question = visit.caller.question();
    if (!question) continue;
    const Need need = need_of(*question);
    if (need == Need::kNothing) answer(visit.caller, {});
    most = std::max(most, need);
  }
  visits_.remove_if(
      [this](const Visit& visit) { return visit.caller.is_finished(loop().now_ns()); });
  survey_if_due(most);
  return has_more;
}

void Monitor::survey_if_due(Need need) {
  if (need == Need::kNothing || loop().has_jobs()) return;
  if (loop().now_ns() < next_survey_ns_) return loop().wake_by(next_survey_ns_);
  next_survey_ns_ = loop().now_ns() + std::chrono::nanoseconds(kSurveyPeriod).count();
  for (Visit& visit : visits_) visit.is_in_survey = visit.caller.question().has_value();
  loop().counters().add(Counter("surveys"));
  loop().spawn(run_survey(need == Need::kDetails));
}

xseg::Xjob<> Monitor::run_survey(bool is_detailed) {
  const Findings findings =
      co_await survey(loop().calls(), loop().binding().segment(), is_detailed);
  for (Visit& visit : visits_) {
    if (visit.is_in_survey) answer(visit.caller, findings);
  }
}

void Monitor::answer(Caller& caller, const Findings& findings) {
  const std::optional<http::Question>& question = caller.question();
  if (!question) return;
  caller.answer(
      answer_to(*question, loop().binding().segment(), findings, key_access_of(caller, *question)));
  loop().counters().add(Counter("answers"));
  loop().wake();
}

KeyAccess Monitor::key_access_of(const Caller& caller, const http::Question& question) {
  if (security::port_that_needs_login(loop().binding().segment())) return KeyAccess::kNeedsLogin;
  const bool is_local = caller.is_on_loopback() && is_addressed_to_loopback(question);
  return is_local || shows_keys_to_all_ ? KeyAccess::kShown : KeyAccess::kNeedsLoopback;
}

}  // namespace monitor
