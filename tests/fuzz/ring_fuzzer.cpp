// All that a node of a ring reads from other hosts, inside a link or by DNS.

#include <cassert>

#include "peers/common/items/states.hpp"
#include "peers/dns/zone.hpp"
#include "peers/replicator/wire.hpp"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer names it.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const std::string_view bytes(reinterpret_cast<const char*>(data), size);
  if (const auto message = replicator::wire::message_in(bytes, 0)) {
    assert(replicator::wire::message_in(replicator::wire::bytes_of(*message, {}), 0)->number ==
           message->number);
  }
  if (const auto header = replicator::wire::batch_header_in(bytes)) {
    std::string again;
    replicator::wire::append(again, *header);
    assert(replicator::wire::batch_header_in(again)->sender.address == header->sender.address);
  }
  if (items::StatePage::check(bytes)) {
    items::StatePage::read(bytes, [](const items::State& state, std::string_view value) {
      assert(!state.key.empty() && value.size() == state.value_size);
    });
  }
  if (const auto ranges = ring::RangeSet::parse(bytes))
    assert(ring::RangeSet::parse(ranges->complement().bytes())->complement() == ranges);
  items::KeyList::read(bytes, [](std::string_view key) { return !key.empty(); });

  dns::Zone zone("cache.test", "", 2, 1);
  zone.set_nodes(
      ring::NodeDirectory::from_text("7\n10.0.0.1 10.0.0.1 11211 1\nb.test ::1 11212 1\n"));
  const std::string own_ip = "2001:db8::53";
  const std::string answer = zone.answer(bytes, dns::Transport::kUdp, own_ip);
  assert(answer.size() <= 1232 && zone.answer(answer, dns::Transport::kUdp, own_ip).empty());
  return 0;
}
