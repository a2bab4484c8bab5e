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
  bool has_more = acceptor_ && acceptor_->accept_some();
  bool needs_probe = false;
  bool needs_survey = false;
  for (Connection& connection : connections_) {
    has_more |= connection.advance(now_ns);
    if (!connection.request()) continue;
    const Needs needs = needs_of(*connection.request());
    const bool lacks_probe = needs.probe && probe_.covers_ns < connection.asked_ns();
    const bool lacks_survey = needs.survey && survey_.covers_ns < connection.asked_ns();
    const int64_t deadline_ns = needs.survey ? connection.asked_ns() + kStatusWaitNs : INT64_MAX;
    needs_probe |= lacks_probe;
    needs_survey |= lacks_survey;
    if ((lacks_probe || lacks_survey) && now_ns < deadline_ns) {
      loop().wake_by(deadline_ns);
    } else {
      send_response(connection);
    }
  }
  connections_.remove_if([now_ns](const Connection& each) { return each.is_finished(now_ns); });
  if (needs_probe && is_due(probe_)) loop().spawn(run_probe());
  if (needs_survey && is_due(survey_)) loop().spawn(run_survey(true));
  return has_more;
}

bool Monitor::is_due(const SharedJob& job) {
  if (job.is_running) return false;
  const int64_t next_ns = job.covers_ns + kProbePeriodNs;
  if (loop().now_ns() < next_ns) loop().wake_by(next_ns);
  return loop().now_ns() >= next_ns;
}

xseg::Xjob<> Monitor::run_probe() {
  const int64_t start_ns = loop().now_ns();
  probe_.is_running = true;
  loop().counters().add(Counter("probes"));
  observed_.health = co_await probe(loop());
  observed_.health_ns = loop().now_ns();
  probe_ = {.covers_ns = start_ns};
  loop().wake();
}

xseg::Xjob<> Monitor::run_survey(bool is_whole) {
  const int64_t covers_ns = is_whole ? loop().now_ns() : survey_.covers_ns;
  survey_.is_running = true;
  Survey& survey = observed_.survey;
  const int64_t ring_ns = survey[Topic::kRing].time_ns;
  const int64_t proxy_ns = survey[Topic::kProxy].time_ns;
  co_await survey.ask(loop(), is_whole);
  if (const Answer& ring = survey[Topic::kRing]; ring.time_ns != ring_ns)
    observed_.events.observe_ring(ring.text, ring.time_ns / 1'000'000);
  if (const Answer& proxy = survey[Topic::kProxy]; proxy.time_ns != proxy_ns)
    observed_.events.observe_servers(proxy.text, proxy.time_ns / 1'000'000);
  survey_ = {.covers_ns = covers_ns};
  loop().wake();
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
  if (!survey_.is_running) loop().spawn(run_survey(false));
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
