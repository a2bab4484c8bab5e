#include "tools/skerry/pipeline.hpp"

#include <fmt/format.h>

#include "xseg/log.hpp"
#include "xseg/report.hpp"

namespace skerry {

using namespace std::chrono_literals;

Pipeline::Pipeline(const Plan& plan, Signals& signals)
    : plan_(plan),
      signals_(signals),
      segment_(xseg::Segment::create(xseg::Directory::claim(plan.segment), {plan.transport_bytes})) {
  for (const FilePlan& file : plan.files) segment_.provide_file(file.name, file.bytes);
  for (const PeerPlan& peer : plan.peers) {
    children_.emplace_back(peer.program, peer.arguments, peer.inherited);
    while (!serves(peer.port)) {
      signals.wait(1ms);
      if (signals.stop_asked()) return;
      if (const auto what = casualty()) throw xseg::Error(*what + " while starting");
    }
  }
}

std::optional<std::string> Pipeline::casualty() {
  for (size_t i = 0; i < children_.size(); ++i) {
    if (children_[i].has_ended()) return plan_.peers[i].port + " " + children_[i].fate();
  }
  return std::nullopt;
}

bool Pipeline::stop() {
  bool clean = true;
  for (; !children_.empty(); children_.pop_back()) {
    Child& child = children_.back();
    child.signal(SIGTERM);
    child.signal(SIGCONT);
    const auto deadline = std::chrono::steady_clock::now() + 10s;
    while (!child.has_ended() && std::chrono::steady_clock::now() < deadline) signals_.wait(100ms);
    child.signal(SIGKILL);
    if (child.succeeds()) continue;
    clean = false;
    xseg::log(
        xseg::Level::kWarning,
        fmt::format("{} {} while stopping", plan_.peers[children_.size() - 1].port, child.fate()));
  }
  return clean;
}

bool Pipeline::serves(const std::string& port) const {
  const std::vector<xseg::PortReport> reports = xseg::report_ports(segment_);
  return std::any_of(reports.begin(), reports.end(), [&](const xseg::PortReport& report) {
    return report.name == port && report.state == xseg::PortState::kServing;
  });
}

}  // namespace skerry
