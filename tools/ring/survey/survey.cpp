#include "tools/ring/survey/survey.hpp"

#include <csignal>
#include <random>

#include <fmt/core.h>

#include "peers/common/links/topics.hpp"
#include "xseg/client.hpp"
#include "xseg/os/open_files.hpp"
#include "xseg/os/retry.hpp"

namespace skerry::ring_tool {
namespace {

using Kind = NodeReply::Kind;

constexpr std::chrono::seconds kStartTimeout{30};
constexpr std::chrono::seconds kReplyTimeout{5};

// Holds back SIGINT, SIGTERM and SIGHUP while it exists, so that the temporary segment is always
// removed.
class SignalBlocker {
 public:
  SignalBlocker() {
    sigset_t signals;
    sigemptyset(&signals);
    for (const int number : {SIGINT, SIGTERM, SIGHUP}) sigaddset(&signals, number);
    ::sigprocmask(SIG_BLOCK, &signals, &before_);
  }
  SignalBlocker(const SignalBlocker&) = delete;
  SignalBlocker& operator=(const SignalBlocker&) = delete;
  ~SignalBlocker() { ::sigprocmask(SIG_SETMASK, &before_, nullptr); }

 private:
  sigset_t before_{};
};

xseg::Client::Reply control_bridge(xseg::Client& client, const links::BridgeCommand& order) {
  return client.call({.op = xseg::Op::kControl, .key = order.topic()});
}

// Waits until every link is up or has failed. Records each failure in `replies`, and returns the
// links that are up.
std::vector<uint16_t> await_links(xseg::Client& client, std::vector<NodeReply>& replies) {
  std::vector<uint16_t> up;
  xseg::retry_for(kReplyTimeout, [&] {
    const auto reports = links::reports_in(control_bridge(client, {}).value);
    if (!reports) return false;
    up.clear();
    bool is_settled = true;
    for (const links::Report& link : *reports) {
      if (link.version) {
        up.push_back(link.number);
      } else if (!link.problem.empty()) {
        NodeReply& reply = replies.at(link.number);
        reply = {reply.node, link.was_refused ? Kind::kLinkRefused : Kind::kUnreachable,
                 link.problem};
      } else {
        is_settled = false;
      }
    }
    return is_settled;
  });
  return up;
}

// Each node gets the link whose number is its index.
std::vector<NodeReply> ask_all(xseg::Client& client, const std::vector<ring::Contact>& nodes,
                               std::string_view topic) {
  using enum xseg::Status;
  std::vector<NodeReply> replies;
  for (const ring::Contact& node : nodes) {
    const auto link = static_cast<uint16_t>(replies.size());
    const auto opened =
        control_bridge(client, {links::BridgeCommand::Verb::kOpen, link, node.address});
    replies.push_back({node});
    if (opened.status == kMalformed) replies.back() = {node, Kind::kLinkRefused, opened.value};
  }
  const auto record = [&](uint32_t link, const xseg::Result& result) {
    if (result.status != kOk && result.status != kDenied) return;
    replies[link].kind = result.status == kOk ? Kind::kOk : Kind::kDenied;
    replies[link].text = result.value;
  };
  for (const uint16_t link : await_links(client, replies)) {
    const xseg::Command command{
        .op = xseg::Op::kControl, .key = topic, .link = link, .traffic = xseg::Traffic::kControl};
    while (!client.submit(command, link)) client.collect(record);
  }
  while (client.in_flight() != 0) client.collect(record);
  return replies;
}

}  // namespace

std::vector<NodeReply> survey(ChildCommand bridge, const std::vector<ring::Contact>& nodes,
                              std::string_view topic) {
  if (nodes.empty()) return {};
  const SignalBlocker blocker;
  xseg::allow_open_files(nodes.size() + 64);
  const std::string name = fmt::format("survey-{}-{:x}", ::getpid(), std::random_device()());
  const xseg::Segment segment = xseg::Segment::create(xseg::Directory::claim(name), {});
  const std::string port = "synapsed";
  bridge.arguments.insert(bridge.arguments.end(), {"--segment=" + name, "--port=" + port,
                                                   "--supervised", "--link-timeout=2"});
  const CapturedOutput errors;
  Child child(std::move(bridge), errors.fd());
  xseg::retry_for(kStartTimeout, [&] { return child.has_ended() || child.serves(segment, port); });
  if (!child.serves(segment, port))
    throw xseg::Error("cannot reach the nodes: " + errors.excerpt());
  xseg::Client client(name, {.target = port, .timeout = kReplyTimeout, .only_asks = true});
  std::vector<NodeReply> replies = ask_all(client, nodes, topic);
  child.signal(SIGTERM);  // So that the bridge closes its links cleanly.
  xseg::retry_for(std::chrono::milliseconds(500), [&] { return child.has_ended(); });
  return replies;
}

}  // namespace skerry::ring_tool
