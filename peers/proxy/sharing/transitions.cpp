#include "peers/proxy/sharing/transitions.hpp"

#include <utility>

namespace proxy::sharing {
namespace {

xseg::Seconds seconds_of(int64_t time_ns) {
  return static_cast<xseg::Seconds>(time_ns / 1'000'000'000);
}

bool is_due(const Status& status, int64_t now_ns) {
  return status.phase == Phase::kRefilling && status.promotion_time <= seconds_of(now_ns);
}

// The servers in use that may still hold keys from a former list.
std::vector<Server*> holders_from(const FormerList& former, State& state) {
  std::vector<Server*> holders;
  for (const std::string& name : former.list.servers) {
    const auto found = state.servers.find(name);
    if (found != state.servers.end() && found->second.flushed_in_list <= former.version)
      holders.push_back(&found->second);
  }
  return holders;
}

// Beyond the limits, the oldest lists are forgotten, and their servers are flushed instead.
void trim_former_lists(State& state, int64_t now_ns) {
  std::vector<FormerList>& former = state.lists.former;
  std::erase_if(former, [&](const FormerList& each) {
    return each.list == state.lists.current || holders_from(each, state).empty();
  });
  size_t members = 0;
  for (const FormerList& each : former) members += each.list.placement.members.size();
  for (; former.size() > kFormerLists || members > kFormerMembers; former.pop_back()) {
    members -= former.back().list.placement.members.size();
    for (Server* const server : holders_from(former.back(), state))
      require_flush(state, *server, now_ns);
  }
}

void finish_change(State& state, int64_t now_ns) {
  Lists& lists = state.lists;
  lists.step = Step::kDone;
  lists.version = std::max<uint64_t>(lists.version, 1);
  for (auto& [name, server] : state.servers) {
    if (server.status.phase == Phase::kPromoting) server.status.phase = Phase::kUp;
  }
  if (!lists.next) return;
  lists.former.insert(lists.former.begin(),
                      {lists.version - 1, std::exchange(lists.current, std::move(*lists.next))});
  lists.next.reset();
  prune(state);
  trim_former_lists(state, now_ns);
}

}  // namespace

void advance_servers(State& state, xseg::Seconds refill_time, int64_t now_ns) {
  std::set<std::string> unreachable;
  std::set<std::string> behind;
  for (const auto& [id, member] : state.proxies) {
    if (member.has_left) continue;
    unreachable.insert(member.unreachable.begin(), member.unreachable.end());
    behind.insert(member.behind.begin(), member.behind.end());
  }
  // A server that joins ranks after all others, so that no key gets another leader.
  xseg::Seconds promotion_time = seconds_of(now_ns) + refill_time;
  for (const auto& [name, server] : state.servers)
    promotion_time = std::max(promotion_time, server.status.promotion_time + 1);

  for (auto& [name, server] : state.servers) {
    Status& status = server.status;
    if (status.phase == Phase::kLeaving) {
      status.phase = Phase::kOut;
    } else if (status.phase == Phase::kOut && !unreachable.contains(name)) {
      status.phase = Phase::kJoining;
      status.promotion_time = is_replicated(state) ? promotion_time : 0;
    } else if (status.phase == Phase::kJoining && !behind.contains(name) && !server.needs_flush()) {
      status.phase = status.promotion_time == 0 ? Phase::kUp : Phase::kRefilling;
    }
  }
}

State draft_of(const Proposal& proposal, int64_t now_ns) {
  State state;
  state.lists.founded = state.tick(now_ns);
  state.lists.current = proposal.list;
  for (const auto& [name, location] : proposal.locations)
    state.servers[name].identity.location = location;
  return state;
}

bool is_replicated(const State& state) {
  const Lists& lists = state.lists;
  return lists.current.placement.replicas > 1 || (lists.next && lists.next->placement.replicas > 1);
}

void eject(State& state, Server& server, int64_t now_ns) {
  server.status = {.epoch = state.tick(now_ns), .phase = Phase::kLeaving};
}

void require_flush(State& state, Server& server, int64_t now_ns) {
  server.flush_wanted = state.tick(now_ns);
  if (server.status.phase >= Phase::kJoining) eject(state, server, now_ns);
}

void require_flush_of_all(State& state, int64_t now_ns) {
  for (auto& [name, server] : state.servers) require_flush(state, server, now_ns);
}

bool is_promotion_due(const State& state, int64_t now_ns) {
  return std::ranges::any_of(state.servers, [&](const auto& entry) {
    return is_due(entry.second.status, now_ns) || entry.second.status.phase == Phase::kPromoting;
  });
}

void announce(State& state, const Proposal* next, int64_t now_ns) {
  const Stamp stamp = state.lists.announced = state.tick(now_ns);
  if (std::exchange(state.lists.step, Step::kAnnounced) == Step::kDone) ++state.lists.version;
  for (auto& [name, server] : state.servers) {
    if (is_due(server.status, now_ns)) server.status.phase = Phase::kPromoting;
  }
  state.lists.next = next != nullptr ? std::optional(next->list) : std::nullopt;
  prune(state);
  if (next == nullptr) return;
  // Nobody knows which writes a server has missed while it was in no list.
  for (const auto& [name, location] : next->locations) {
    state.servers.try_emplace(name, Server{.status = {.epoch = stamp, .phase = Phase::kOut},
                                           .identity = {.stamp = stamp, .location = location},
                                           .flush_wanted = stamp});
  }
}

void advance_lists(State& state, int64_t now_ns) {
  if (state.lists.step == Step::kAnnounced) {
    state.lists.step = Step::kPaused;
  } else if (state.lists.step == Step::kPaused) {
    finish_change(state, now_ns);
  }
}

}  // namespace proxy::sharing
