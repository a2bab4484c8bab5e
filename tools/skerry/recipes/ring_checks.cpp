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

using ring_tool::Finding;

constexpr size_t kMembersAsked = 5;
constexpr size_t kLargestList = size_t{64} << 20;
constexpr std::string_view kErrorPrefix = "skerry ring: ";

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

// Null if the store has none.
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
  const std::string json = xseg::read_file(output.fd(), self.store, kLargestList);
  if (json.empty()) return nullptr;
  return std::make_unique<const ring::List>(ring::list_from_json(json, self.store));
}

}  // namespace

void check_ring(const NewNode& self) {
  const std::unique_ptr<const ring::List> list = read_list(self);
  if (!list) return;
  std::vector<std::string> addresses;
  for (const ring::Contact& node : list->contacts()) {
    if (addresses.size() < kMembersAsked || node.address == self.address)
      addresses.push_back(node.address);
  }
  const std::vector<Finding> findings =
      ring_tool::survey(self.bridge, addresses, ring::kStandingTopic);
  std::string complaint;
  bool has_found_ring = false;
  for (size_t index = 0; index < findings.size(); ++index) {
    const Finding& finding = findings[index];
    const std::string& address = addresses[index];
    if (finding.kind == Finding::Kind::kRefusal) {
      complaint = fmt::format("cannot link with the node at {}: {}{}", address, finding.text,
                              note_on_local_secret(self));
    }
    if (finding.kind != Finding::Kind::kAnswer) continue;
    if (address == self.address) {
      throw xseg::Error(
          fmt::format("another node runs at {}. Give this one its own --advertise.", address));
    }
    if (finding.figures()["ring"] == list->ring) {
      has_found_ring = true;
    } else {
      complaint = fmt::format(
          "the node at {} is of another ring than the list at {}, which names it. Check --ring.",
          address, xseg::quoted(self.store));
    }
  }
  if (!has_found_ring && !complaint.empty()) throw xseg::Error(complaint);
}

void await_ring_list(const std::string& segment, const std::string& port) {
  xseg::Client node(segment, {.target = port, .only_asks = true});
  if (xseg::retry_for(std::chrono::seconds(10), [&] {
        return node.call({.op = xseg::Op::kControl, .key = ring::kStandingTopic}).ok();
      })) {
    return;
  }
  throw xseg::Error(
      "the ring could not be founded, because its store takes no list. The log says why.");
}

}  // namespace skerry
