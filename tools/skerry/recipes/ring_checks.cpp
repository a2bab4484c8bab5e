#include "tools/skerry/recipes/ring_checks.hpp"

#include <fmt/core.h>

#include "peers/common/ring/list_json.hpp"
#include "peers/common/ring/topics.hpp"
#include "tools/ring/survey/local_secret.hpp"
#include "tools/ring/survey/survey.hpp"
#include "xseg/client.hpp"
#include "xseg/os/retry.hpp"
#include "xseg/os/text_file.hpp"

namespace skerry {
namespace {

using ring_tool::NodeReply;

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

}  // namespace

void check_ring(const NewNode& self) {
  const std::unique_ptr<const ring::List> list = read_list(self);
  if (!list) return;
  std::vector<ring::Contact> nodes;
  for (const ring::Contact& node : list->contacts()) {
    if (nodes.size() < kMaxNodesAsked || node.address == self.address) nodes.push_back(node);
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
