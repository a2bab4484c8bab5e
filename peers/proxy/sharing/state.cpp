#include "peers/proxy/sharing/state.hpp"

namespace proxy::sharing {
namespace {

// A proxy that is forgotten may come back from an old copy. It is then expelled again.
constexpr size_t kRememberedDepartures = 64;

template <typename T>
void raise_to(T& value, const T& other) {
  if (value < other) value = other;
}

bool is_superseded(const Lists& lists, const Lists& other) {
  if (lists.is_draft() != other.is_draft()) return lists.is_draft();
  return lists.founded != other.founded ? lists.founded > other.founded : lists < other;
}

}  // namespace

List List::of(const std::vector<NamedMember>& members, BackendList placement) {
  std::set<std::string> names;
  for (const NamedMember& each : members) names.insert(each.server);
  List list{std::move(placement), {names.begin(), names.end()}};
  for (const NamedMember& each : members) {
    list.placement.members.emplace_back(each.member).backend = static_cast<BackendId>(
        std::ranges::lower_bound(list.servers, each.server) - list.servers.begin());
  }
  std::ranges::sort(list.placement.members);
  return list;
}

ProxyId State::newest_proposer() const {
  const auto newest = std::ranges::max_element(proxies, {}, [](const auto& entry) {
    return entry.second.has_left ? 0 : entry.second.proposed;
  });
  return newest == proxies.end() ? 0 : newest->first;
}

void merge(State& state, const State& other) {
  if (state.is_empty() || is_superseded(state.lists, other.lists)) state.lists = other.lists;
  raise_to(state.clock, other.clock);
  raise_to(state.delayed_flush, other.delayed_flush);
  for (const auto& [name, theirs] : other.servers) {
    Server& server = state.servers.try_emplace(name, theirs).first->second;
    raise_to(server.status, theirs.status);
    raise_to(server.identity, theirs.identity);
    raise_to(server.flush_wanted, theirs.flush_wanted);
    raise_to(server.flushed, theirs.flushed);
    raise_to(server.flushed_in_list, theirs.flushed_in_list);
  }
  for (const auto& [id, theirs] : other.proxies) raise_to(state.proxies[id], theirs);
  prune(state);
}

void prune(State& state) {
  const Lists& lists = state.lists;
  std::erase_if(state.servers, [&](const auto& entry) {
    return !std::ranges::binary_search(lists.current.servers, entry.first) &&
           !(lists.next && std::ranges::binary_search(lists.next->servers, entry.first));
  });
  std::set<std::pair<Stamp, ProxyId>> departures;
  for (const auto& [id, member] : state.proxies) {
    if (member.has_left) departures.emplace(member.version, id);
  }
  for (; departures.size() > kRememberedDepartures; departures.erase(departures.begin()))
    state.proxies.erase(departures.begin()->second);
}

}  // namespace proxy::sharing
