#include "peers/monitor/monitor.hpp"

#include <sys/epoll.h>

#include "peers/common/security/login_policy.hpp"

namespace monitor {

void Monitor::on_start() {
  acceptor_.emplace(loop(), sockets_, [this](xseg::Fd socket, size_t, bool may_stay) {
    if (!may_stay) return;
    if (connections_.size() == kMaxConnections) connections_.pop_front();
    Connection& connection = connections_.emplace_back(std::move(socket), loop().now_ns());
    if (!loop().watch(connection.fd(), EPOLLIN | EPOLLOUT | EPOLLRDHUP, connection))
      connections_.pop_back();
  });
}

bool Monitor::on_turn() {
  const int64_t now_ns = loop().now_ns();
  if (now_ns >= next_sample_ns_) sample();
  loop().wake_by(next_sample_ns_);
  log_answers();
  bool has_more = acceptor_ && acceptor_->accept_some();
  bool needs_probe = false;
  int64_t survey_since_ns = 0;
  for (Connection& connection : connections_) {
    has_more |= connection.advance(now_ns);
    if (!connection.request()) continue;
    const Needs needs = needs_of(*connection.request());
    const bool lacks_probe = needs.probe && probed_ns_ < connection.asked_ns();
    const bool lacks_survey = needs.survey && !observed_.survey.covers(connection.asked_ns());
    const int64_t deadline_ns = needs.survey ? connection.asked_ns() + kStatusWaitNs : INT64_MAX;
    needs_probe |= lacks_probe;
    if (lacks_survey) survey_since_ns = std::max(survey_since_ns, connection.asked_ns());
    if ((lacks_probe || lacks_survey) && now_ns < deadline_ns) {
      loop().wake_by(deadline_ns);
    } else {
      send_response(connection);
    }
  }
  connections_.remove_if([now_ns](const Connection& each) { return each.is_finished(now_ns); });
  if (needs_probe && !is_probing_ && has_period_passed(probed_ns_)) loop().spawn(run_probe());
  if (survey_since_ns != 0 && has_period_passed(surveyed_ns_)) {
    surveyed_ns_ = now_ns;
    observed_.survey.refresh(loop(), survey_since_ns);
  }
  return has_more;
}

bool Monitor::has_period_passed(int64_t since_ns) {
  const int64_t end_ns = since_ns + kProbePeriodNs;
  if (loop().now_ns() < end_ns) loop().wake_by(end_ns);
  return loop().now_ns() >= end_ns;
}

xseg::Xjob<> Monitor::run_probe() {
  const int64_t start_ns = loop().now_ns();
  is_probing_ = true;
  loop().counters().add(Counter("probes"));
  observed_.health = co_await probe(loop());
  observed_.health_ns = loop().now_ns();
  is_probing_ = false;
  probed_ns_ = start_ns;
  loop().wake();
}

void Monitor::log_answers() {
  const Answer& ring = observed_.survey[Topic::kRing];
  const Answer& proxy = observed_.survey[Topic::kProxy];
  if (std::exchange(logged_ring_ns_, ring.time_ns) != ring.time_ns)
    observed_.events.observe_ring(ring.text, ring.time_ns / 1'000'000);
  if (std::exchange(logged_proxy_ns_, proxy.time_ns) != proxy.time_ns)
    observed_.events.observe_servers(proxy.text, proxy.time_ns / 1'000'000);
}

void Monitor::sample() {
  constexpr int64_t kSecond = 1'000'000'000;
  const int64_t now_ns = loop().now_ns();
  // Some counters are published as each second begins, so they are read in the middle of one.
  next_sample_ns_ = (now_ns / kSecond + 1) * kSecond + kSecond / 2;
  const xseg::Segment& segment = loop().binding().segment();
  const std::vector<xseg::PortReport> ports = xseg::report_ports(segment);
  observed_.history.add(reading_of(segment, ports, now_ns / 1'000'000));
  observed_.events.observe_ports(ports, now_ns / 1'000'000);
  observed_.survey.follow_changes(loop());
}

void Monitor::send_response(Connection& connection) {
  const http::Request& request = *connection.request();
  const xseg::Segment& segment = loop().binding().segment();
  const bool is_local = connection.is_on_loopback() && is_addressed_to_loopback(request);
  KeyAccess keys = is_local || shows_keys_to_all_ ? KeyAccess::kShown : KeyAccess::kNeedsLoopback;
  if (security::port_that_needs_login(segment)) keys = KeyAccess::kNeedsLogin;
  connection.respond(response_to(request, segment, observed_, keys));
  loop().counters().add(Counter("answers"));
  loop().wake();
}

}  // namespace monitor
