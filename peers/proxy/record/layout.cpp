#include "peers/proxy/record/layout.hpp"

namespace proxy {

BackendList ListRecord::read() const {
  BackendList list{{}, hash, std::string(tag.view()), replicas};
  std::string_view rest(names.data(), names.size());
  for (const Member& member : std::span(members).first(size)) {
    list.members.push_back(
        {std::string(rest.substr(0, member.name_size)), member.weight, member.backend});
    rest.remove_prefix(member.name_size);
  }
  return list;
}

void ListRecord::write(const BackendList& list) {
  hash = list.hash;
  replicas = static_cast<uint8_t>(list.replicas);
  size = static_cast<uint16_t>(list.members.size());
  tag.assign(list.tag);
  char* next_name = names.data();
  for (size_t i = 0; i < list.members.size(); ++i) {
    const BackendList::Member& member = list.members[i];
    members[i] = {member.weight, member.backend, static_cast<uint16_t>(member.name.size())};
    next_name = std::ranges::copy(member.name, next_name).out;
  }
}

std::span<KeyPage> pages_in(std::span<std::byte> record) {
  const std::span<std::byte> rest = record.subspan(sizeof(RecordHeader));
  return {reinterpret_cast<KeyPage*>(rest.data()), rest.size() / sizeof(KeyPage)};
}

}  // namespace proxy
