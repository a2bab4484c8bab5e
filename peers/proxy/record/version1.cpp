#include "peers/proxy/record/version1.hpp"

#include "peers/proxy/record/record.hpp"
#include "peers/proxy/sharing/encoding.hpp"
#include "peers/proxy/sharing/transitions.hpp"

namespace proxy::version1 {
namespace {

constexpr size_t kBackends = 256;  // One more entry collected every written key, and is dropped.

struct OldBackend {
  xseg::FixedText<79> address;
  uint32_t since;  // The serial of the oldest list from which it may hold keys.
  xseg::Seconds refill_until;
  PendingFlush flush;
  bool is_down;
  std::array<uint16_t, xseg::limits::kThreads> ports;
};

struct OldList {
  struct Member {
    xseg::FixedText<255> name;
    uint32_t weight;
    BackendId backend;
  };

  uint32_t serial;  // The highest is the current list. Zero while this entry is free.
  Hash hash;
  uint8_t replicas;
  uint8_t size;
  xseg::FixedText<2> tag;
  std::array<Member, 128> members;
};

struct alignas(64) OldHeader {
  xseg::FileStamp stamp;
  uint64_t segment;
  xseg::Seconds flush_at;
  std::array<OldBackend, kBackends + 1> backends;
  std::array<OldList, 32> lists;
  std::array<WriteIntent, kWritesUnderWay> intents;
};
static_assert(sizeof(OldHeader) == kHeaderBytes);

using Names = std::map<BackendId, std::string>;

// A backend gets the first of its names in the current list. Any other will be flushed if it is
// listed again, so its name only has to differ from those.
sharing::List list_of(const OldList& old, const Names& names) {
  const auto name_of = [&](BackendId id) {
    return names.contains(id) ? names.at(id) : " " + std::to_string(id);
  };
  std::vector<sharing::NamedMember> members;
  for (const OldList::Member& member : std::span(old.members).first(old.size))
    members.push_back({{std::string(member.name.view()), member.weight}, name_of(member.backend)});
  return sharing::List::of(members, {{}, old.hash, std::string(old.tag.view()), old.replicas});
}

Names names_in(const OldList& list) {
  Names names;
  for (const OldList::Member& member : std::span(list.members).first(list.size)) {
    std::string& name = names[member.backend];
    if (name.empty() || member.name.view() < name) name = member.name.view();
  }
  return names;
}

}  // namespace

void convert(std::span<const std::byte> old, std::span<std::byte> memory, int64_t now_ns) {
  const auto& from = *reinterpret_cast<const OldHeader*>(old.data());
  auto& header = *reinterpret_cast<RecordHeader*>(memory.data());
  std::map<uint32_t, const OldList*, std::greater<>> lists;
  for (const OldList& list : from.lists) {
    if (list.serial != 0) lists[list.serial] = &list;
  }
  if (lists.empty()) return;
  const Names names = names_in(*lists.begin()->second);

  header.flush_at = from.flush_at;
  header.intents = from.intents;
  std::ranges::copy(old.subspan(kHeaderBytes), memory.begin() + sizeof header);
  for (KeyPage& page : pages_in(memory)) {
    if (!names.contains(static_cast<BackendId>(page.owner - 1))) page.owner = 0;
  }
  sharing::Proposal current{list_of(*lists.begin()->second, names), {}};
  for (const auto& [id, name] : names) {
    const OldBackend& backend = from.backends.at(id);
    header.backends[id] = {{}, {}, backend.refill_until, backend.flush, backend.ports};
    header.backends[id].name.assign(Record::key_of(name));
    current.locations[name] = backend.address.view();
  }

  Record record(memory, from.segment);
  sharing::State state = sharing::draft_of(current, now_ns);
  for (const auto& [id, name] : names) {
    if (record.is_behind(id)) sharing::eject(state, state.servers.at(name), now_ns);
  }
  // All former lists count as having ended before the first version.
  for (const auto& [serial, list] : lists) {
    if (serial != lists.begin()->first) state.lists.former.push_back({0, list_of(*list, names)});
  }
  record.save_state(sharing::encode(state));
}

}  // namespace proxy::version1
