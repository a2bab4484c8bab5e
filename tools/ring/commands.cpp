#include "tools/ring/commands.hpp"

#include <thread>

#include <fmt/format.h>

#include "peers/common/ring/changes.hpp"
#include "peers/common/ring/health.hpp"
#include "peers/common/ring/topics.hpp"
#include "tools/ring/survey/local_secret.hpp"

namespace skerry::ring_tool {
namespace {

using namespace std::chrono_literals;
using ring::List;
using ListPointer = std::shared_ptr<const List>;

ring::Contact contact_of(const List& list, ring::Id id) {
  if (const std::optional<size_t> member = list.find(id)) return list.members[*member].contact;
  throw xseg::Error(fmt::format(
      "the ring has no node {}. `skerry ring status` shows those that it has.", id.text()));
}

// Polls the list until `is_done`. The timeout starts again whenever the ring's moves make progress,
// and while there are moves it is at least ten minutes.
ListPointer wait_for(const Ring& ring, std::chrono::seconds timeout, const std::string& failure,
                     const std::function<bool(const List&)>& is_done) {
  using Clock = std::chrono::steady_clock;
  double least_moving = 2;
  for (Clock::time_point since = Clock::now();; std::this_thread::sleep_for(50ms)) {
    ListPointer list = ring.load();
    if (is_done(*list)) return list;
    const double moving = ring::Health(*list).moving_share;
    if (moving < least_moving) since = Clock::now();
    least_moving = std::min(least_moving, moving);
    if (Clock::now() >
        since + (moving > 0 ? std::max<std::chrono::seconds>(timeout, 10min) : timeout))
      break;
  }
  throw xseg::Error(failure + ". `skerry ring status` shows the state of the ring.");
}

// Commits a change by compare-and-swap, and retries after a conflict.
void commit(const Ring& ring, const std::function<void(List&)>& change) {
  wait_for(ring, 30s, "other changes of the ring keep coming first", [&](const List& list) {
    return ring.store->compare_and_swap(next_version(list, change));
  });
}

// The same for a change of one member. `change` also gets the member's index.
void commit_for(const Ring& ring, const ring::Contact& node,
                const std::function<void(List&, size_t)>& change) {
  commit(ring, [&](List& list) {
    const std::optional<size_t> member = list.find(node.token);
    if (!member) throw xseg::Error("that node has gone meanwhile");
    change(list, *member);
  });
}

// Reads a list that may be changed. Nodes that wrote format 1 could not read the result.
ListPointer load_to_change(const Ring& ring) {
  ListPointer list = ring.load();
  if (!list->is_of_format_1) return list;
  throw xseg::Error(
      "the ring's list is of an older release. Use that release's `skerry ring`, or upgrade the "
      "nodes first.");
}

// Throws unless the reply shows whether the node is alive.
void check_is_known(const NodeReply& reply, ring::Id id) {
  if (reply.kind != NodeReply::Kind::kLinkRefused) return;
  throw xseg::Error(fmt::format("cannot tell whether node {} is alive: {}", id.text(), reply.text));
}

// The first spare that answers, or that at least refuses the link.
std::optional<ring::Contact> live_spare(const Ring& ring, const List& list) {
  for (const NodeReply& reply : ring.ask(list.spares, ring::kNodeStateTopic)) {
    if (reply.is_alive() || reply.kind == NodeReply::Kind::kLinkRefused) return reply.node;
  }
  return std::nullopt;
}

// Whether an instance that this node requested since `before` has been retired.
bool has_provisioner_failed(const List& before, const List& now, const ring::Contact& requester) {
  return std::ranges::any_of(now.instances, [&](const ring::Instance& instance) {
    return instance.requester == requester.token && instance.is_retired &&
           std::ranges::count(before.instances, instance.name, &ring::Instance::name) == 0;
  });
}

}  // namespace

ListPointer Ring::load() const {
  if (ListPointer list = store->load()) return list;
  throw xseg::Error(fmt::format("there is no ring at {}. Check the name.", xseg::quoted(location)));
}

// The local secret may be left over from a time when the ring's clients needed a login. So if nodes
// refuse it and none accepts it, they are asked again without it.
std::vector<NodeReply> Ring::ask(const std::vector<ring::Contact>& nodes,
                                 std::string_view topic) const {
  if (!local_secret) return survey(bridge, nodes, topic);
  const ChildCommand secured{
      bridge.program, {"--secret-file=" + inherited_path_of(local_secret)}, {local_secret.get()}};
  std::vector<NodeReply> replies = survey(secured, nodes, topic);
  const auto some_are = [&replies](NodeReply::Kind kind) {
    return std::ranges::count(replies, kind, &NodeReply::kind) != 0;
  };
  const bool fits = some_are(NodeReply::Kind::kOk) || some_are(NodeReply::Kind::kDenied);
  return fits || !some_are(NodeReply::Kind::kLinkRefused) ? replies : survey(bridge, nodes, topic);
}

void split(const Ring& ring, ring::Id id) {
  const ListPointer before = load_to_change(ring);
  const ring::Contact parent = contact_of(*before, id);
  const auto check = [&](const List& list, size_t member) {
    if (can_split(list, member) && list.members[member].is_staying()) return;
    throw xseg::Error(fmt::format(
        "node {} cannot split: it is leaving or has failed, or has no id or hash to give",
        id.text()));
  };
  check(*before, *before->find(id));
  const std::optional<ring::Contact> spare = live_spare(ring, *before);
  if (spare) {
    commit_for(ring, parent, [&](List& list, size_t member) {
      check(list, member);
      if (!is_spare(list, spare->token))
        throw xseg::Error("the spare was taken meanwhile. Try again.");
      ring::split(list, member, *spare);
    });
  } else if (const NodeReply reply = ring.ask({parent}, ring::kSplitTopic).front();
             reply.kind != NodeReply::Kind::kOk) {
    const std::string why = before->spares.empty() ? "the ring has no spare"
                                                   : fmt::format("the spare at {} is out of reach",
                                                                 before->spares.front().address);
    throw xseg::Error(fmt::format("{}, and node {} cannot make one: {}. Start a node with --spare.",
                                  why, id.text(), reply.text));
  }
  const auto is_child = [&](const ring::Member& member) {
    const ring::Token token = member.contact.token;
    return member.is_live() && (spare ? token == spare->token : !before->find(token));
  };
  const ListPointer list =
      wait_for(ring, 10min, "the split has not happened", [&](const List& now) {
        if (std::ranges::any_of(now.members, is_child)) return !now.has_moves();
        if (!spare && has_provisioner_failed(*before, now, parent)) {
          throw xseg::Error(
              fmt::format("the provisioner of node {} has failed, and its log says how. The node "
                          "goes on trying.",
                          id.text()));
        }
        if (!spare && now.find(parent.token)) return false;
        throw xseg::Error(
            "the split was given up, because a node failed meanwhile. Nothing is lost by that.");
      });
  const ring::Member& child = *std::ranges::find_if(list->members, is_child);
  fmt::print("node {} has split, and node {} at {} has {}\n", id.text(), child.id.text(),
             child.contact.client_address,
             list->rules.cells_per_node == 1 ? "the upper half" : "its share");
}

void leave(const Ring& ring, ring::Id id) {
  const ring::Contact node = contact_of(*load_to_change(ring), id);
  commit_for(ring, node, ring::decommission);
  wait_for(ring, 60s, fmt::format("node {} has been told to leave, and has not yet", id.text()),
           [&](const List& list) {
             // The last live member stays in the list, as failed, for as long as others have
             // failed.
             const std::optional<size_t> member = list.find(node.token);
             return !member || !list.members[*member].is_live();
           });
  fmt::print("node {} has left\n", id.text());
}

void set_rules(const Ring& ring, std::optional<uint64_t> copies, std::optional<uint64_t> cells) {
  load_to_change(ring);
  commit(ring, [&](List& list) {
    if (copies) list.rules.copies = *copies;
    if (cells) set_cells_per_node(list, *cells);
  });
  const ListPointer list = wait_for(ring, 60s, "the setting is stored, but cells have yet to move",
                                    std::not_fn(&List::has_moves));
  fmt::print("the ring has --copies {} and --cells {}\n", list->rules.copies,
             list->rules.cells_per_node);
}

void remove(const Ring& ring, ring::Id id) {
  const ring::Contact node = contact_of(*load_to_change(ring), id);
  const NodeReply reply = ring.ask({node}, ring::kNodeStateTopic).front();
  if (reply.is_alive()) {
    throw xseg::Error(
        fmt::format("node {} is alive. Stop it, or use `skerry ring leave`.", id.text()));
  }
  check_is_known(reply, id);
  bool has_only_copies = false;
  commit_for(ring, node, [&](List& list, size_t member) {
    retire_instance(list, node.instance);
    // The others still wait out the leases of a member that had not failed yet.
    const bool may_have_leases = list.members[member].is_live() && list.live_members() > 1;
    fail(list, member, may_have_leases ? ring::Liveness::kPresumedDead : ring::Liveness::kDead);
    has_only_copies = list.holds_any_cell(member);
  });
  const ListPointer list = ring.load();
  if (has_only_copies && list->find(node.token)) {
    return fmt::print(
        "node {} is marked as dead. Its cells start empty once every failed node is removed. "
        "`skerry ring status` says if that needs `reset --force`.\n",
        id.text());
  }
  fmt::print("node {} is removed{}\n", id.text(),
             has_only_copies ? ", and its range starts empty" : "");
}

void reset(const Ring& ring) {
  const ListPointer before = ring.load();
  std::vector<ring::Contact> members;
  for (const ring::Member& member : before->members) members.push_back(member.contact);
  const std::vector<NodeReply> replies = ring.ask(members, ring::kNodeStateTopic);
  std::vector<ring::Token> dead;
  for (size_t member = 0; member < replies.size(); ++member) {
    check_is_known(replies[member], before->members[member].id);
    if (!replies[member].is_alive()) dead.push_back(members[member].token);
  }
  if (dead.size() != members.size()) load_to_change(ring);
  if (dead.empty()) return fmt::print("every node answers, so nothing was changed\n");
  commit(ring, [&](List& list) {
    for (const ring::Token token : dead) {
      const std::optional<size_t> member = list.find(token);
      if (!member) continue;
      retire_instance(list, list.members[*member].contact.instance);
      fail(list, *member, ring::Liveness::kDead);
    }
  });
  fmt::print("{} of {} nodes did not answer, and are removed. Cells with no copy start empty.\n",
             dead.size(), members.size());
}

}  // namespace skerry::ring_tool
