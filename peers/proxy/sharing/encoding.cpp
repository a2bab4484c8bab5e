#include "peers/proxy/sharing/encoding.hpp"

#include <tuple>

#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include "peers/common/bytes/decimal.hpp"
#include "peers/common/memcached/words.hpp"
#include "xseg/segment.hpp"

namespace proxy::sharing {
namespace {

using Json = nlohmann::json;

constexpr std::string_view kHeaderWord = "skerry";

template <typename T, typename Plain>
concept Is = std::same_as<std::remove_const_t<T>, Plain>;

// A struct is stored as the array of these fields.
auto fields(Is<BackendList::Member> auto& x) {
  return std::tie(x.name, x.weight, x.backend, x.zone);
}
auto fields(Is<BackendList> auto& x) { return std::tie(x.members, x.hash, x.tag, x.replicas); }
auto fields(Is<List> auto& x) { return std::tie(x.placement, x.servers); }
auto fields(Is<FormerList> auto& x) { return std::tie(x.version, x.list); }
auto fields(Is<Lists> auto& x) {
  return std::tie(x.founded, x.version, x.step, x.announced, x.current, x.next, x.former);
}
auto fields(Is<Status> auto& x) { return std::tie(x.epoch, x.phase, x.promotion_time); }
auto fields(Is<Identity> auto& x) { return std::tie(x.stamp, x.id, x.location); }
auto fields(Is<Server> auto& x) {
  return std::tie(x.status, x.identity, x.flush_wanted, x.flushed, x.flushed_in_list);
}
auto fields(Is<ProxyEntry> auto& x) {
  return std::tie(x.version, x.has_left, x.roll_call, x.applied, x.proposal, x.proposed,
                  x.may_ack_offline_deletes, x.unreachable, x.behind, x.label);
}
auto fields(Is<DelayedFlush> auto& x) { return std::tie(x.stamp, x.time); }
auto fields(Is<State> auto& x) {
  return std::tie(x.clock, x.lists, x.servers, x.proxies, x.delayed_flush);
}
auto fields(Is<Proposal> auto& x) { return std::tie(x.list, x.locations); }
auto fields(auto& pair) -> decltype(std::tie(pair.first, pair.second)) {
  return std::tie(pair.first, pair.second);
}

// A name may have any bytes, and JSON needs UTF-8. So each byte is stored as a code point.
std::string latin1_to_utf8(std::string_view bytes) {
  std::string text;
  for (const char c : bytes) {
    const auto byte = static_cast<unsigned char>(c);
    if (byte >= 0x80) text += static_cast<char>(0xc0 | byte >> 6);
    text += static_cast<char>(byte >= 0x80 ? byte & 0xbf : byte);
  }
  return text;
}

std::string utf8_to_latin1(std::string_view text) {
  std::string bytes;
  for (size_t at = 0; at < text.size(); ++at) {
    const auto byte = static_cast<unsigned char>(text[at]);
    bytes += static_cast<char>(byte >= 0x80 ? byte << 6 | (text.at(++at) & 0x3f) : byte);
  }
  return bytes;
}

template <typename T>
Json pack(const T& value) {
  if constexpr (Is<T, std::string>) {
    return latin1_to_utf8(value);
  } else if constexpr (std::is_scalar_v<T>) {
    return static_cast<uint64_t>(value);
  } else if constexpr (Is<T, std::optional<List>>) {
    return value ? pack(*value) : Json();
  } else if constexpr (std::ranges::range<T>) {
    Json array = Json::array();
    for (const auto& element : value) array.push_back(pack(element));
    return array;
  } else {
    Json array = Json::array();
    std::apply([&](const auto&... field) { (array.push_back(pack(field)), ...); }, fields(value));
    return array;
  }
}

template <typename T>
struct ElementOf {
  using Type = std::ranges::range_value_t<T>;
};
template <typename Key, typename Value>
struct ElementOf<std::map<Key, Value>> {
  using Type = std::pair<Key, Value>;
};

// Throws Json::exception.
template <typename T>
void unpack(const Json& json, T& value) {
  if constexpr (Is<T, std::string>) {
    value = utf8_to_latin1(json.get_ref<const std::string&>());
  } else if constexpr (std::is_scalar_v<T>) {
    value = static_cast<T>(json.get_ref<const Json::number_unsigned_t&>());
  } else if constexpr (Is<T, std::optional<List>>) {
    if (!json.is_null()) unpack(json, value.emplace());
  } else if constexpr (std::ranges::range<T>) {
    for (const Json& each : json.get_ref<const Json::array_t&>()) {
      typename ElementOf<T>::Type element{};
      unpack(each, element);
      value.insert(value.end(), std::move(element));
    }
  } else {
    size_t index = 0;
    std::apply([&](auto&... field) { (unpack(json.at(index++), field), ...); }, fields(value));
  }
}

bool is_valid(const List& list) {
  const BackendList& placement = list.placement;
  std::set<BackendId> used;
  for (const BackendList::Member& member : placement.members) {
    if (member.backend >= list.servers.size() || member.weight == 0) return false;
    used.insert(member.backend);
  }
  return placement.members.size() <= kMaxBackends && used.size() == list.servers.size() &&
         placement.hash <= Hash::kKetamaMd5 && placement.replicas != 0 &&
         placement.replicas <= std::min(used.size(), kMaxReplicas) &&
         std::ranges::adjacent_find(list.servers, std::greater_equal()) == list.servers.end() &&
         !list.servers.front().empty();
}

bool is_valid(const State& state) {
  const Lists& lists = state.lists;
  const auto is_in_use = [&](const List& list) {
    return is_valid(list) && std::ranges::all_of(list.servers, [&](const std::string& name) {
             const auto found = state.servers.find(name);
             return found != state.servers.end() && found->second.status.phase <= Phase::kUp;
           });
  };
  return lists.step <= Step::kDone && is_in_use(lists.current) &&
         (!lists.next || is_in_use(*lists.next)) && lists.former.size() <= kFormerLists &&
         std::ranges::all_of(lists.former,
                             [](const FormerList& each) { return is_valid(each.list); });
}

}  // namespace

std::string encode(const State& state) { return pack(state).dump(); }

std::optional<State> decode(std::string_view text) {
  State state;
  try {
    unpack(Json::parse(text), state);
  } catch (const Json::exception&) {
    return std::nullopt;
  }
  if (!is_valid(state)) return std::nullopt;
  prune(state);
  return state;
}

uint64_t digest_of(const State& state) {
  std::map<ProxyId, Stamp> roll_calls;
  for (const auto& [id, member] : state.proxies) {
    if (!member.has_left) roll_calls[id] = member.roll_call;
  }
  return xseg::hash_key(
      pack(state.lists).dump() + pack(state.servers).dump() + pack(roll_calls).dump(), 0);
}

uint64_t digest_of(const Proposal& proposal) { return xseg::hash_key(pack(proposal).dump(), 0); }

std::optional<Header> Header::take_from(std::string_view& copy) {
  const size_t end = copy.find('\n');
  std::string_view line = copy.substr(0, end);
  if (end == std::string_view::npos || memcached::take_word(line) != kHeaderWord)
    return std::nullopt;
  Header header;
  for (uint64_t* const field : {&header.version, &header.id, &header.process})
    *field = bytes::parse_unsigned(memcached::take_word(line)).value_or(0);
  copy.remove_prefix(end + 1);
  return header;
}

std::string Header::text() const {
  return fmt::format("{} {} {} {}\n", kHeaderWord, version, id, process);
}

}  // namespace proxy::sharing
