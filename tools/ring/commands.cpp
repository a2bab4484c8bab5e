#include "tools/ring/commands.hpp"

#include <thread>

#include <fmt/format.h>

#include "peers/common/ring/changes.hpp"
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

// Polls the list until `is_done`. While a move is copying data, time counts at a twentieth of its
// rate towards the timeout.
ListPointer wait_for(const Ring& ring, std::chrono::seconds timeout, const std::string& failure,
                     const std::function<bool(const List&)>& is_done) {
  for (auto waited = 0ms; waited < timeout; std::this_thread::sleep_for(20ms)) {
    ListPointer list = ring.load();
    if (is_done(*list)) return list;
    waited += list->move ? 1ms : 20ms;
  }
  throw xseg::Error(failure + ". `skerry ring status` shows the state of the ring.");
}

// Commits a change by compare-and-swap, and retries after a conflict. `edit` gets a draft and the
// node's index in it. It returns false to wait for a later list.
void commit_change(const Ring& ring, const ring::Contact& node,
                   const std::function<bool(List&, size_t)>& edit) {
  wait_for(ring, 30s, "the ring is not in sync, so no such change can begin",
           [&](const List& list) {
             const std::optional<size_t> member = list.find(node.token);
             if (!member) throw xseg::Error("that node has gone meanwhile");
             List draft = draft_of(list);
             return edit(draft, *member) && ring.store->compare_and_swap(draft);
           });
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
  const ListPointer first = ring.load();
  const ring::Contact parent = contact_of(*first, id);
  const std::optional<ring::Contact> spare = live_spare(ring, *first);
  const ListPointer before = ring.load();
  ring::Hash last = 0;
  commit_change(ring, parent, [&](List& list, size_t member) {
    if (!can_split(list, member) || list.members[member].is_leaving) {
      throw xseg::Error(fmt::format(
          "node {} cannot split: it is leaving, or has no id or hash to give", id.text()));
    }
    if (!may_begin_move(list)) return false;
    last = list.members[member].last;
    if (spare && std::ranges::count(list.spares, *spare) == 0)
      throw xseg::Error("the spare was taken meanwhile. Try again.");
    if (spare) begin_split(list, member, *spare);
    return true;
  });
  if (!spare) {
    const NodeReply reply = ring.ask({parent}, ring::kSplitTopic).front();
    if (reply.kind != NodeReply::Kind::kOk) {
      const std::string why = first->spares.empty() ? "the ring has no spare"
                                                    : fmt::format("the spare at {} is out of reach",
                                                                  first->spares.front().address);
      throw xseg::Error(
          fmt::format("{}, and node {} cannot make one: {}. Start a node with --spare.", why,
                      id.text(), reply.text));
    }
  }
  const ListPointer list =
      wait_for(ring, 10min, "the split has not happened", [&](const List& now) {
        const std::optional<size_t> member = now.find(parent.token);
        if (member && now.members[*member].last != last) return true;
        if (!spare && has_provisioner_failed(*before, now, parent)) {
          throw xseg::Error(
              fmt::format("the provisioner of node {} has failed, and its log says how. The node "
                          "goes on trying.",
                          id.text()));
        }
        if (member && (!spare || (now.move && now.move->newcomer == *spare))) return false;
        throw xseg::Error(
            "the split was given up, because a node failed meanwhile. Nothing is lost by that.");
      });
  const ring::Member& child = list->members[list->master_of(last)];
  fmt::print("node {} has split, and node {} at {} has the upper half\n", id.text(),
             child.id.text(), child.contact.client_address);
}

void leave(const Ring& ring, ring::Id id) {
  const ring::Contact node = contact_of(*ring.load(), id);
  commit_change(ring, node, [](List& list, size_t member) {
    decommission(list, member);
    return true;
  });
  wait_for(ring, 60s, fmt::format("node {} has been told to leave, and has not yet", id.text()),
           [&](const List& list) { return !list.find(node.token); });
  fmt::print("node {} has left\n", id.text());
}

void remove(const Ring& ring, ring::Id id) {
  const ring::Contact node = contact_of(*ring.load(), id);
  const NodeReply reply = ring.ask({node}, ring::kNodeStateTopic).front();
  if (reply.is_alive()) {
    throw xseg::Error(
        fmt::format("node {} is alive. Stop it, or use `skerry ring leave`.", id.text()));
  }
  if (reply.kind == NodeReply::Kind::kLinkRefused) {
    throw xseg::Error(
        fmt::format("cannot tell whether node {} is alive: {}", id.text(), reply.text));
  }
  bool was_backed = false;
  commit_change(ring, node, [&](List& list, size_t member) {
    was_backed = !list.unbacked_part_of(member);
    retire_instance(list, node.instance);
    remove_member(list, member, false);
    return true;
  });
  fmt::print("node {} is removed{}\n", id.text(), was_backed ? "" : ", and its range starts empty");
}

}  // namespace skerry::ring_tool
