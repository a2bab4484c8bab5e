#include "tools/ring/orders.hpp"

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

size_t member_of(const List& list, ring::Id id) {
  if (const std::optional<size_t> found = list.find(id)) return *found;
  throw xseg::Error(fmt::format(
      "the ring has no node {}. `skerry ring status` shows those that it has.", id.text()));
}

ring::Contact contact_of(const Ring& ring, ring::Id id) {
  const ListPointer list = ring.load();
  return list->members[member_of(*list, id)].contact;
}

// The time runs slowly while data is on the move.
ListPointer await(const Ring& ring, std::chrono::seconds patience, const std::string& failure,
                  const std::function<bool(const List&)>& is_done) {
  for (auto waited = 0ms; waited < patience; std::this_thread::sleep_for(20ms)) {
    ListPointer list = ring.load();
    if (is_done(*list)) return list;
    waited += list->move ? 1ms : 20ms;
  }
  throw xseg::Error(failure + ". `skerry ring status` shows how the ring stands.");
}

// `edit` gets a draft and the node's index in it, and says false to wait for another list.
void change(const Ring& ring, const ring::Contact& node,
            const std::function<bool(List&, size_t)>& edit) {
  await(ring, 30s, "the ring is not in step, so no such change can begin", [&](const List& list) {
    const std::optional<size_t> member = list.find(node.token);
    if (!member) throw xseg::Error("that node has gone meanwhile");
    List draft = draft_of(list);
    return edit(draft, *member) && ring.store->compare_and_swap(draft);
  });
}

struct Spare {
  std::optional<ring::Contact> contact{};
  std::string why_none = "the ring has no spare";
};

Spare live_spare(const Ring& ring) {
  std::vector<std::string> addresses;
  const ListPointer list = ring.load();
  for (const ring::Contact& spare : list->spares) addresses.push_back(spare.address);
  const std::vector<Finding> findings = ring.ask(addresses, ring::kStandingTopic);
  for (size_t index = 0; index < findings.size(); ++index) {
    const ring::Contact& spare = list->spares[index];
    if (findings[index].is_from(spare) || findings[index].kind == Finding::Kind::kRefusal)
      return {spare};
  }
  if (addresses.empty()) return {};
  return {.why_none = fmt::format("the spare at {} is out of reach", addresses.front())};
}

bool has_failed_to_provide(const List& before, const List& now, const ring::Contact& buyer) {
  return std::ranges::any_of(now.instances, [&](const ring::Instance& instance) {
    return instance.buyer == buyer.token && instance.is_retired &&
           std::ranges::count(before.instances, instance.name, &ring::Instance::name) == 0;
  });
}

}  // namespace

ListPointer Ring::load() const {
  if (ListPointer list = store->load()) return list;
  throw xseg::Error(fmt::format("there is no ring at {}. Check the name.", xseg::quoted(place)));
}

// The secret may be left from a time when the ring's clients needed a login.
std::vector<Finding> Ring::ask(const std::vector<std::string>& addresses,
                               std::string_view topic) const {
  if (!local_secret) return survey(bridge, addresses, topic);
  const ChildCommand secured{
      bridge.program, {"--secret-file=" + inherited_path_of(local_secret)}, {local_secret.get()}};
  std::vector<Finding> findings = survey(secured, addresses, topic);
  const auto some_are = [&findings](Finding::Kind kind) {
    return std::ranges::count(findings, kind, &Finding::kind) != 0;
  };
  const bool fits = some_are(Finding::Kind::kAnswer) || some_are(Finding::Kind::kDenial);
  return fits || !some_are(Finding::Kind::kRefusal) ? findings : survey(bridge, addresses, topic);
}

void split(const Ring& ring, ring::Id id) {
  const ring::Contact parent = contact_of(ring, id);
  const Spare found = live_spare(ring);
  const std::optional<ring::Contact>& spare = found.contact;
  const ListPointer before = ring.load();
  ring::Hash last = 0;
  change(ring, parent, [&](List& list, size_t member) {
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
    const Finding finding = ring.ask({parent.address}, ring::kSplitTopic).front();
    if (finding.kind != Finding::Kind::kAnswer) {
      throw xseg::Error(
          fmt::format("{}, and node {} cannot make one: {}. Start a node with --spare.",
                      found.why_none, id.text(), finding.text));
    }
  }
  const ListPointer list = await(ring, 10min, "the split has not happened", [&](const List& now) {
    const std::optional<size_t> member = now.find(parent.token);
    if (member && now.members[*member].last != last) return true;
    if (!spare && has_failed_to_provide(*before, now, parent)) {
      throw xseg::Error(fmt::format(
          "the provisioner of node {} has failed, and its log says how. The node goes on trying.",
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
  const ring::Contact node = contact_of(ring, id);
  change(ring, node, [](List& list, size_t member) {
    dismiss_member(list, member);
    return true;
  });
  await(ring, 60s, fmt::format("node {} has been told to leave, and has not yet", id.text()),
        [&](const List& list) { return !list.find(node.token); });
  fmt::print("node {} has left\n", id.text());
}

void remove(const Ring& ring, ring::Id id) {
  const ring::Contact node = contact_of(ring, id);
  const Finding finding = ring.ask({node.address}, ring::kStandingTopic).front();
  if (finding.is_from(node)) {
    throw xseg::Error(
        fmt::format("node {} is alive. Stop it, or use `skerry ring leave`.", id.text()));
  }
  if (finding.kind == Finding::Kind::kRefusal) {
    throw xseg::Error(
        fmt::format("cannot tell whether node {} is alive: {}", id.text(), finding.text));
  }
  bool was_backed = false;
  change(ring, node, [&](List& list, size_t member) {
    was_backed = !list.unbacked_part_of(member);
    retire_instance(list, node.instance);
    remove_member(list, member, false);
    return true;
  });
  fmt::print("node {} is removed{}\n", id.text(), was_backed ? "" : ", and its range starts empty");
}

}  // namespace skerry::ring_tool
