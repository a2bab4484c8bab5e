#include "peers/proxy/routing.hpp"

namespace proxy {
namespace {

BackendList with_ids(const sharing::List& list, const Routing::IdOf& id_of) {
  BackendList result = list.placement;
  for (BackendList::Member& member : result.members)
    member.backend = id_of(list.servers[member.backend]);
  return result;
}

}  // namespace

Routing::Routing(const sharing::State& state, const IdOf& id_of)
    : lists_(state.lists),
      flush_versions_(flush_versions_of(state)),
      current_(with_ids(state.lists.current, id_of)) {
  for (const sharing::FormerList& each : state.lists.former) {
    std::vector<std::optional<BackendId>> ids;
    for (const std::string& name : each.list.servers) {
      const auto found = state.servers.find(name);
      const bool may_hold_keys =
          found != state.servers.end() && found->second.flushed_in_list <= each.version;
      ids.push_back(may_hold_keys ? std::optional(id_of(name)) : std::nullopt);
    }
    if (std::ranges::any_of(ids, &std::optional<BackendId>::has_value))
      former_.push_back({Placement(each.list.placement), std::move(ids)});
  }
}

bool Routing::fits(const sharing::State& state) const {
  return lists_.current == state.lists.current && lists_.former == state.lists.former &&
         flush_versions_ == flush_versions_of(state);
}

// For each server of each former list, whatever decides if it still counts.
std::vector<uint64_t> Routing::flush_versions_of(const sharing::State& state) {
  std::vector<uint64_t> epochs;
  for (const sharing::FormerList& each : state.lists.former) {
    for (const std::string& name : each.list.servers) {
      const auto found = state.servers.find(name);
      epochs.push_back(found == state.servers.end() ? UINT64_MAX : found->second.flushed_in_list);
    }
  }
  return epochs;
}

}  // namespace proxy
