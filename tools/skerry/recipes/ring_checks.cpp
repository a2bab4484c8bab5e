#include "tools/skerry/recipes/ring_checks.hpp"

#include <csignal>

#include <fmt/core.h>

#include "peers/common/net/listen_entries.hpp"
#include "peers/common/ring/list_json.hpp"
#include "peers/common/ring/store_schemes.hpp"
#include "peers/common/ring/topics.hpp"
#include "tools/ring/survey/local_secret.hpp"
#include "tools/ring/survey/survey.hpp"
#include "xseg/client.hpp"
#include "xseg/command_line.hpp"
#include "xseg/log.hpp"
#include "xseg/os/retry.hpp"
#include "xseg/os/text_file.hpp"

namespace skerry {
namespace {

using ring_tool::NodeReply;
using Clock = std::chrono::steady_clock;

constexpr size_t kMaxNodesAsked = 5;
constexpr size_t kMaxListBytes = size_t{64} << 20;
constexpr std::string_view kErrorPrefix = "skerry ring: ";

// Advice to add to the error for a refused link, if the local secret may be the cause.
std::string note_on_local_secret(const NewNode& self) {
  const std::string path = xseg::quoted(ring_tool::local_secret_path(self.store));
  if (self.uses_local_secret) {
    return fmt::format(
        "\nThis node's clients need a login, so it uses the secret {}. So must every node: start "
        "them all anew with a login, or give all one --secret-file.",
        path);
  }
  if (!self.bridge.arguments.empty() || !ring_tool::open_local_secret(self.store)) return {};
  return fmt::format(
      "\nNodes whose clients need a login use the secret {}. Give this one the same login.", path);
}

// Reads the list by running `skerry-ring list`. Null if the store has none.
std::unique_ptr<const ring::List> read_list(const NewNode& self) {
  const CapturedOutput errors;
  const CapturedOutput output;
  ChildCommand command = self.lister;
  command.arguments.insert(command.arguments.begin(), "list");
  if (!Child(std::move(command), errors.fd(), output.fd()).succeeds()) {
    const std::string error = errors.excerpt();
    throw xseg::Error(error.starts_with(kErrorPrefix) ? error.substr(kErrorPrefix.size())
                                                      : "cannot read the ring's list. " + error);
  }
  const std::string json = xseg::read_file(output.fd(), self.store, kMaxListBytes);
  if (json.empty()) return nullptr;
  return std::make_unique<const ring::List>(ring::list_from_json(json, self.store));
}

bool resolves(std::string_view place) {
  const std::string host = net::Address::split(std::string(place), net::kLinkPort).first;
  try {
    return !net::Address::resolve_host(host, 0).empty();
  } catch (const xseg::Error&) {
    return false;
  }
}

// `places` are alternatives.
void await_name(const std::vector<std::string_view>& places, Clock::time_point deadline) {
  const auto has_address = [&] { return std::ranges::any_of(places, resolves); };
  if (places.empty() || has_address()) return;
  // A container's first process ignores a signal that it has no handler for.
  const auto earlier_handler = std::signal(SIGTERM, [](int) { std::_Exit(EXIT_SUCCESS); });
  xseg::log(xseg::Level::kWarning,
            "waiting for " + xseg::quoted(places.front()) + " to have an address");
  while (Clock::now() < deadline && !has_address())
    std::this_thread::sleep_for(std::chrono::milliseconds(250));
  std::signal(SIGTERM, earlier_handler);
}

}  // namespace

void await_ring_names(const Settings& settings) {
  const Clock::time_point deadline = Clock::now() + std::chrono::minutes(2);
  for (const char* const flag : {"ring-listen", "advertise", "client-address"}) {
    if (settings.has(flag)) await_name({net::on_loopback_if_port(settings.text(flag))}, deadline);
  }
  const std::string store = settings.text("ring");
  if (!store.starts_with(ring::kEtcdScheme)) return;
  const std::string_view path = std::string_view(store).substr(ring::kEtcdScheme.size());
  await_name(xseg::split_at_commas(path.substr(0, path.find('/'))), deadline);
}

void check_ring(const NewNode& self) {
  const std::unique_ptr<const ring::List> list = read_list(self);
  if (!list) return;
  std::vector<ring::Contact> nodes;
  for (const ring::Contact& node : list->contacts()) {
    if (nodes.size() < kMaxNodesAsked || node.address == self.address || node.name == self.name)
      nodes.push_back(node);
  }
  std::string problem;
  bool has_found_ring = false;
  for (const NodeReply& reply : ring_tool::survey(self.bridge, nodes, ring::kNodeStateTopic)) {
    const std::string& address = reply.node.address;
    if (reply.kind == NodeReply::Kind::kLinkRefused) {
      problem = fmt::format("cannot link with the node at {}: {}{}", address, reply.text,
                            note_on_local_secret(self));
    }
    if (reply.kind != NodeReply::Kind::kOk) continue;
    if (address == self.address) {
      throw xseg::Error(
          fmt::format("another node runs at {}. Give this one its own --advertise.", address));
    }
    if (reply.stats()["ring"] == list->ring) {
      if (reply.stats()["format"] < ring::kListFormat) {
        throw xseg::Error(fmt::format(
            "the node at {} is of an older release, which cannot share a ring with this one. Stop "
            "every node before you start any of this release.",
            address));
      }
      if (reply.is_alive() && reply.node.name == self.name) {
        throw xseg::Error(fmt::format(
            "the node at {} has the name {} already. Give this one its own --node-name.", address,
            xseg::quoted(self.name)));
      }
      has_found_ring = true;
    } else {
      problem = fmt::format(
          "the node at {} is of another ring than the list at {}, which names it. Check --ring.",
          address, xseg::quoted(self.store));
    }
  }
  if (!has_found_ring && !problem.empty()) throw xseg::Error(problem);
}

void await_ring_list(const std::string& segment, const std::string& port) {
  xseg::Client node(segment, {.target = port, .only_asks = true});
  if (xseg::retry_for(std::chrono::seconds(10), [&] {
        return node.call({.op = xseg::Op::kControl, .key = ring::kNodeStateTopic}).ok();
      })) {
    return;
  }
  throw xseg::Error(
      "the ring could not be founded, because its store takes no list. The log says why.");
}

}  // namespace skerry
