#include "peers/common/items/states.hpp"

#include <boost/endian/arithmetic.hpp>

#include "peers/common/bytes/layout.hpp"
#include "xseg/limits.hpp"

namespace items {
namespace {

using U32 = boost::endian::little_uint32_t;
using U64 = boost::endian::little_uint64_t;

struct PageHeader {
  uint8_t format;
  std::array<uint8_t, 3> unused;
  U32 size;  // With this header.
  U32 now;
  U64 highest_cas;
};
static_assert(sizeof(PageHeader) == 20);

struct StateHeader {
  uint8_t key_size;
  uint8_t is_absent;
  uint8_t marks;
  uint8_t reads;
  U32 value_size;
  U32 flags;
  U32 expiry;
  U32 last_access;
  U64 cas;
};
static_assert(sizeof(StateHeader) == 28);

constexpr bool is_key_size(size_t size) { return size != 0 && size <= xseg::limits::kKeyBytes; }

}  // namespace

void KeyList::add(std::string_view key) {
  bytes_ += static_cast<char>(key.size());
  bytes_ += key;
}

void KeyList::read(std::string_view bytes, const std::function<bool(std::string_view)>& visit) {
  while (!bytes.empty()) {
    const size_t size = static_cast<uint8_t>(bytes.front());
    if (!is_key_size(size) || size >= bytes.size() || !visit(bytes.substr(1, size))) return;
    bytes.remove_prefix(1 + size);
  }
}

size_t StatePage::bytes_for(size_t key_size, size_t value_size) {
  return sizeof(PageHeader) + sizeof(StateHeader) + key_size + value_size;
}

StatePage::StatePage(std::span<char> room) : room_(room), used_(sizeof(PageHeader)) {
  assert(room.size() >= bytes_for(xseg::limits::kKeyBytes, 0));
}

std::optional<std::span<char>> StatePage::add(const State& state) {
  const size_t size = sizeof(StateHeader) + state.key.size() + state.value_size;
  if (size > room_.size() - used_) return std::nullopt;
  const StateHeader header{.key_size = static_cast<uint8_t>(state.key.size()),
                           .is_absent = state.is_absent,
                           .marks = state.marks,
                           .reads = state.reads,
                           .value_size = static_cast<uint32_t>(state.value_size),
                           .flags = state.flags,
                           .expiry = state.expiry,
                           .last_access = state.last_access,
                           .cas = state.cas};
  const std::span<char> place = room_.subspan(used_, size);
  std::memcpy(place.data(), &header, sizeof header);
  state.key.copy(&place[sizeof header], state.key.size());
  used_ += size;
  ++states_;
  return place.last(state.value_size);
}

std::string_view StatePage::finish(const Heading& heading) {
  const PageHeader header{
      kFormat, {}, static_cast<uint32_t>(used_), heading.now, heading.highest_cas};
  std::memcpy(room_.data(), &header, sizeof header);
  return {room_.data(), used_};
}

std::optional<StatePage::Heading> StatePage::check(std::string_view bytes) {
  if (bytes.size() < sizeof(PageHeader)) return std::nullopt;
  const auto page = bytes::read<PageHeader>(bytes);
  if (page.format != kFormat || page.size > bytes.size() || page.highest_cas >> 63 != 0)
    return std::nullopt;
  size_t at = sizeof page;
  while (at + sizeof(StateHeader) <= page.size) {
    const auto state = bytes::read<StateHeader>(bytes, at);
    if (!is_key_size(state.key_size)) return std::nullopt;
    at += sizeof state + state.key_size + state.value_size;
  }
  return at == page.size ? std::optional(Heading{page.now, page.highest_cas}) : std::nullopt;
}

xseg::Seconds StatePage::time_of(std::string_view bytes) {
  return bytes::read<PageHeader>(bytes).now;
}

void StatePage::read(std::string_view bytes,
                     const std::function<void(const State&, std::string_view)>& visit) {
  bytes = bytes.substr(0, bytes::read<PageHeader>(bytes).size).substr(sizeof(PageHeader));
  while (!bytes.empty()) {
    const auto header = bytes::read<StateHeader>(bytes);
    visit({bytes.substr(sizeof header, header.key_size), header.is_absent != 0, header.value_size,
           header.flags, header.expiry, header.last_access, header.cas, header.marks, header.reads},
          bytes.substr(sizeof header + header.key_size, header.value_size));
    bytes.remove_prefix(sizeof header + header.key_size + header.value_size);
  }
}

}  // namespace items
