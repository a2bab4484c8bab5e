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
  bool has_more = acceptor_ && acceptor_->accept_some();
  ProbeDepth deepest = ProbeDepth::kNone;
  for (Connection& connection : connections_) {
    has_more |= connection.advance();
    if (!connection.request()) continue;
    const ProbeDepth depth = probe_depth_for(*connection.request());
    if (depth == ProbeDepth::kNone) send_response(connection, {});
    deepest = std::max(deepest, depth);
  }
  connections_.remove_if([now_ns](const Connection& each) { return each.is_finished(now_ns); });
  if (deepest == ProbeDepth::kNone || loop().has_jobs()) return has_more;
  if (now_ns >= next_probe_ns_) {
    loop().spawn(run_probe(deepest == ProbeDepth::kDetails));
  } else {
    loop().wake_by(next_probe_ns_);
  }
  return has_more;
}

xseg::Xjob<> Monitor::run_probe(bool is_detailed) {
  next_probe_ns_ = loop().now_ns() + kProbePeriodNs;
  for (Connection& each : connections_) each.awaits_probe = each.request().has_value();
  loop().counters().add(Counter("probes"));
  const ProbeResult probed = co_await probe(loop(), is_detailed);
  for (Connection& connection : connections_) {
    if (connection.awaits_probe && connection.request()) send_response(connection, probed);
  }
}

void Monitor::send_response(Connection& connection, const ProbeResult& probed) {
  const http::Request& request = *connection.request();
  const xseg::Segment& segment = loop().binding().segment();
  const bool is_local = connection.is_on_loopback() && is_addressed_to_loopback(request);
  KeyAccess keys = is_local || shows_keys_to_all_ ? KeyAccess::kShown : KeyAccess::kNeedsLoopback;
  if (security::port_that_needs_login(segment)) keys = KeyAccess::kNeedsLogin;
  connection.respond(response_to(request, segment, probed, keys));
  loop().counters().add(Counter("answers"));
  loop().wake();
}

}  // namespace monitor
