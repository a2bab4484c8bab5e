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

using Kind = Finding::Kind;

constexpr std::chrono::seconds kTimeToStart{30};
constexpr std::chrono::seconds kTimeToAnswer{5};

// An interrupt waits until the segment is gone.
class Uninterrupted {
 public:
  Uninterrupted() {
    sigset_t signals;
    sigemptyset(&signals);
    for (const int number : {SIGINT, SIGTERM, SIGHUP}) sigaddset(&signals, number);
    ::sigprocmask(SIG_BLOCK, &signals, &before_);
  }
  Uninterrupted(const Uninterrupted&) = delete;
  Uninterrupted& operator=(const Uninterrupted&) = delete;
  ~Uninterrupted() { ::sigprocmask(SIG_SETMASK, &before_, nullptr); }

 private:
  sigset_t before_{};
};

xseg::Client::Reply tell_bridge(xseg::Client& client, const links::BridgeCommand& order) {
  return client.call({.op = xseg::Op::kControl, .key = order.topic()});
}

// Returns the links that are up, once each of the others has failed.
std::vector<uint16_t> await_links(xseg::Client& client, std::vector<Finding>& findings) {
  std::vector<uint16_t> up;
  xseg::retry_for(kTimeToAnswer, [&] {
    const auto reports = links::reports_in(tell_bridge(client, {}).value);
    if (!reports) return false;
    up.clear();
    bool is_settled = true;
    for (const links::Report& link : *reports) {
      if (link.version) {
        up.push_back(link.number);
      } else if (!link.problem.empty()) {
        findings.at(link.number) = {link.was_refused ? Kind::kRefusal : Kind::kSilence,
                                    link.problem};
      } else {
        is_settled = false;
      }
    }
    return is_settled;
  });
  return up;
}

std::vector<Finding> ask_all(xseg::Client& client, const std::vector<std::string>& addresses,
                             std::string_view topic) {
  std::vector<Finding> findings(addresses.size(), {.text = "it does not answer"});
  for (size_t link = 0; link < addresses.size(); ++link) {
    const xseg::Client::Reply reply = tell_bridge(
        client, {links::BridgeCommand::Verb::kOpen, static_cast<uint16_t>(link), addresses[link]});
    if (reply.status == xseg::Status::kMalformed) findings[link] = {Kind::kRefusal, reply.value};
  }
  const auto take = [&](uint32_t link, const xseg::Result& result) {
    if (result.status == xseg::Status::kOk)
      findings[link] = {Kind::kAnswer, std::string(result.value)};
    if (result.status == xseg::Status::kDenied)
      findings[link] = {Kind::kDenial, std::string(result.value)};
  };
  for (const uint16_t link : await_links(client, findings)) {
    while (!client.submit(
        {.op = xseg::Op::kControl, .key = topic, .link = link, .traffic = xseg::Traffic::kControl},
        link)) {
      client.collect(take);
    }
  }
  while (client.in_flight() != 0) client.collect(take);
  return findings;
}

}  // namespace

std::vector<Finding> survey(ChildCommand bridge, const std::vector<std::string>& addresses,
                            std::string_view topic) {
  if (addresses.empty()) return {};
  const Uninterrupted until_the_end;
  xseg::allow_open_files(addresses.size() + 64);
  const std::string name = fmt::format("survey-{}-{:x}", ::getpid(), std::random_device()());
  const xseg::Segment segment = xseg::Segment::create(xseg::Directory::claim(name), {});
  const std::string port = "synapsed";
  bridge.arguments.insert(bridge.arguments.end(), {"--segment=" + name, "--port=" + port,
                                                   "--supervised", "--link-timeout=2"});
  const CapturedOutput complaints;
  Child child(std::move(bridge), complaints.fd());
  xseg::retry_for(kTimeToStart, [&] { return child.has_ended() || child.serves(segment, port); });
  if (!child.serves(segment, port))
    throw xseg::Error("cannot reach the nodes: " + complaints.excerpt());
  xseg::Client client(name, {.target = port, .timeout = kTimeToAnswer, .only_asks = true});
  std::vector<Finding> findings = ask_all(client, addresses, topic);
  child.signal(SIGTERM);  // So that the nodes see their links end in good order.
  xseg::retry_for(std::chrono::milliseconds(500), [&] { return child.has_ended(); });
  return findings;
}

}  // namespace skerry::ring_tool
