#include "peers/proxy/record/version1.hpp"

#include "peers/proxy/record/layout.hpp"

namespace proxy::version1 {
namespace {

constexpr BackendId kUnlisted = 256;

struct List {
  struct Member {
    xseg::FixedText<255> name;
    uint32_t weight;
    BackendId backend;
  };

  uint32_t serial;
  Hash hash;
  uint8_t replicas;
  uint8_t size;
  xseg::FixedText<2> tag;
  std::array<Member, 128> members;
};

struct alignas(64) Header {
  xseg::FileStamp stamp;
  uint64_t segment;
  xseg::Seconds flush_at;
  std::array<BackendRecord, kUnlisted + 1> backends;
  std::array<List, kKnownLists> lists;
  std::array<WriteIntent, kWritesUnderWay> intents;
};
static_assert(sizeof(Header) == kHeaderBytes);

void convert_list(const List& old, ListRecord& record) {
  if (old.serial == 0) return;
  BackendList list{{}, old.hash, std::string(old.tag.view()), old.replicas};
  for (const List::Member& member : std::span(old.members).first(old.size)) {
    list.members.push_back({std::string(member.name.view()), member.weight, member.backend});
  }
  record.write(list);
  record.serial = old.serial;
}

}  // namespace

void convert(std::span<const std::byte> old, std::span<std::byte> memory) {
  const auto& from = *reinterpret_cast<const Header*>(old.data());
  auto& header = *reinterpret_cast<RecordHeader*>(memory.data());
  header.segment = from.segment;
  header.flush_at = from.flush_at;
  std::copy_n(from.backends.begin(), kUnlisted, header.backends.begin());
  header.backends[RecordHeader::kUnlisted] = from.backends[kUnlisted];
  for (size_t i = 0; i < kKnownLists; ++i) convert_list(from.lists[i], header.lists[i]);
  header.intents = from.intents;
  std::ranges::copy(old.subspan(kHeaderBytes), memory.begin() + sizeof header);
  for (KeyPage& page : pages_in(memory)) {
    if (page.owner == kUnlisted + 1U) page.owner = RecordHeader::kUnlisted + 1U;
  }
}

}  // namespace proxy::version1
