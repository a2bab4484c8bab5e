#include "peers/proxy/sharing/quorum.hpp"

namespace proxy::sharing {

// If a list has no other voter, its servers that are out vote. If no list has any, those of this
// proxy's own list do, so that the proxies can move on from servers that are all gone.
Quorum::Quorum(const State& state, const Observations& observations, const Proposal* newest) {
  const auto may_serve_others = [&](const std::string& name) {
    const auto found = state.servers.find(name);
    return state.members() > 1 && found != state.servers.end() && found->second.identity.id != 0;
  };
  const auto add_group = [&](const auto& may_vote) {
    Group group;
    for (const auto& [name, seen] : observations) {
      if (!may_vote(name)) continue;
      const bool is_given_up =
          newest != nullptr && !seen.has_answered && !newest->locations.contains(name);
      const bool is_cut_off = seen.contact == Contact::kCutOff ||
                              (seen.contact == Contact::kUnusable && may_serve_others(name));
      if (seen.contact == Contact::kAnswers) group.answering.push_back(&seen);
      if (seen.contact == Contact::kAnswers || seen.contact == Contact::kUnknown ||
          (is_cut_off && !is_given_up)) {
        ++group.voters;
      }
    }
    std::ranges::sort(group.answering, std::greater(), &Observation::confirmed_ns);
    if (group.voters != 0) groups_.push_back(group);
    return group.voters != 0;
  };
  const auto add_list = [&](const List& list) {
    const auto is_listed = [&](const std::string& name) {
      return std::ranges::binary_search(list.servers, name);
    };
    const auto is_in_use = [&](const std::string& name) {
      return is_listed(name) && state.servers.at(name).status.phase != Phase::kOut;
    };
    if (!add_group(is_in_use)) add_group(is_listed);
  };
  add_list(state.lists.current);
  if (state.lists.next && state.lists.step == Step::kPaused) add_list(*state.lists.next);
  if (groups_.empty()) add_group([](const std::string&) { return true; });
}

bool Quorum::has_half() const {
  return !groups_.empty() && std::ranges::all_of(groups_, [](const Group& group) {
    return 2 * group.answering.size() >= group.voters;
  });
}

bool Quorum::has_majority() const {
  return !groups_.empty() && std::ranges::all_of(groups_, [](const Group& group) {
    return 2 * group.answering.size() > group.voters;
  });
}

bool Quorum::all_hold(uint64_t revision, int64_t since_ns) const {
  return std::ranges::all_of(groups_, [&](const Group& group) {
    return std::ranges::all_of(group.answering, [&](const Observation* seen) {
      return seen->revision >= revision && seen->confirmed_ns >= since_ns;
    });
  });
}

int64_t Quorum::confirmed_ns() const {
  int64_t earliest_ns = INT64_MAX;
  for (const Group& group : groups_)
    earliest_ns = std::min(earliest_ns, group.answering.at((group.voters - 1) / 2)->confirmed_ns);
  return earliest_ns;
}

bool is_state_complete(const State& state, const Observations& observations) {
  size_t servers = 0;
  size_t witnesses = 0;
  for (const auto& [name, server] : state.servers) {
    if (server.status.phase == Phase::kOut) continue;
    const Observation& seen = observations.at(name);
    const bool is_same = server.identity.id == 0 || server.identity.id == seen.id;
    ++servers;
    if (seen.contact == Contact::kAnswers && is_same && !seen.lost_state) ++witnesses;
  }
  return 2 * witnesses > servers;
}

bool is_reachable(const List& list, const Observations& observations) {
  size_t alive = 0;
  size_t answering = 0;
  for (const std::string& name : list.servers) {
    const Contact contact = observations.at(name).contact;
    if (contact != Contact::kDead && contact != Contact::kUnusable) ++alive;
    if (observations.at(name).answers()) ++answering;
  }
  return answering != 0 && 2 * answering >= alive;
}

double answering_share(const List& list, const Observations& observations) {
  const auto answering = std::ranges::count_if(
      list.servers, [&](const std::string& name) { return observations.at(name).answers(); });
  return static_cast<double>(answering) / static_cast<double>(list.servers.size());
}

}  // namespace proxy::sharing
