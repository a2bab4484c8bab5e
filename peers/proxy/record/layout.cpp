#include "peers/proxy/record/layout.hpp"

namespace proxy {

ServerList ListRecord::read() const {
  ServerList list{{}, hash, std::string(tag.view()), replicas};
  std::string_view rest(names.data(), names.size());
  for (const Member& member : std::span(members).first(size)) {
    list.members.push_back(
        {std::string(rest.substr(0, member.name_size)), member.weight, member.server});
    rest.remove_prefix(member.name_size);
  }
  return list;
}

void ListRecord::write(const ServerList& list) {
  hash = list.hash;
  replicas = static_cast<uint8_t>(list.replicas);
  size = static_cast<uint16_t>(list.members.size());
  tag.assign(list.tag);
  char* next_name = names.data();
  for (size_t i = 0; i < list.members.size(); ++i) {
    const ServerList::Member& member = list.members[i];
    members[i] = {member.weight, member.server, static_cast<uint16_t>(member.name.size())};
    next_name = std::ranges::copy(member.name, next_name).out;
  }
}

std::span<DebtPage> pages_in(std::span<std::byte> record) {
  const std::span<std::byte> rest = record.subspan(sizeof(RecordHeader));
  return {reinterpret_cast<DebtPage*>(rest.data()), rest.size() / sizeof(DebtPage)};
}

}  // namespace proxy
