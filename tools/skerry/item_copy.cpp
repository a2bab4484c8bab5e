#include "tools/skerry/item_copy.hpp"

#include <unistd.h>

#include <algorithm>
#include <ctime>
#include <tuple>
#include <vector>

#include "peers/common/items/open_state.hpp"
#include "xtypes/xcache.hpp"

namespace skerry {
namespace {

using xtypes::CacheHeader;
using xtypes::Item;
using xtypes::Seconds;
using xtypes::Xcache;

struct Candidate {
  // Within one second, an item that was read counts as newer, and then one that was stored later.
  bool operator>(const Candidate& other) const {
    return std::tie(last_access, reads, cas) > std::tie(other.last_access, other.reads, other.cas);
  }

  Seconds last_access;
  uint8_t reads;
  uint64_t cas;
  Item item;
};

// The most recently used of the items that were added, up to a size.
struct Newest {
  // Calls `overflow(Candidate)` for each item that no longer fits.
  template <typename Overflow>
  void add(const Candidate& candidate, Overflow overflow) {
    heap.push_back(candidate);
    std::push_heap(heap.begin(), heap.end(), std::greater());
    for (total += candidate.item.size(); total > bytes; heap.pop_back()) {
      total -= heap.front().item.size();
      overflow(heap.front());
      std::pop_heap(heap.begin(), heap.end(), std::greater());
    }
  }

  size_t bytes;
  size_t total = 0;
  std::vector<Candidate> heap{};  // The oldest is on top.
};

// Returns the most recently used items that fill each reserve, and those of the rest that take up
// to `bytes`. The newest is first.
std::vector<Candidate> newest_items(Xcache& cache, size_t bytes,
                                    const xtypes::ReserveTable& reserves, Seconds now,
                                    size_t& found) {
  Newest rest{bytes};
  std::vector<Newest> reserved(reserves.size());
  for (unsigned i = 0; i < reserves.size(); ++i) reserved[i].bytes = reserves[i].bytes;
  const auto add_to_rest = [&](const Candidate& each) { rest.add(each, [](const Candidate&) {}); };
  const auto consider = [&](Item item) {
    ++found;
    if (Xcache::memory_for(item.value_size(), 1) > bytes) return true;
    const Candidate candidate{item.last_access(now), item.reads(), item.cas(), item};
    const std::optional<unsigned> reserve = reserves.find(item.key());
    reserve ? reserved[*reserve].add(candidate, add_to_rest) : add_to_rest(candidate);
    return true;
  };
  for (uint64_t cursor = 0; (cursor = cache.scan(cursor, now, consider)) != 0;) continue;
  std::vector<Candidate> all = std::move(rest.heap);
  for (const Newest& each : reserved) all.insert(all.end(), each.heap.begin(), each.heap.end());
  std::sort(all.begin(), all.end(), std::greater());
  return all;
}

// The copy has no reads, so that whatever has to make way is the oldest.
void store_copy(Xcache& cache, xtypes::Hasher hasher, Item item, Seconds now) {
  const xtypes::NewItem copy{hasher(item.key()), item.key(),   item.value_size(), item.flags(),
                             item.expiry(),      item.marks(), item.cas()};
  const xtypes::Shard::Reservation room = cache.reserve(copy, now);
  cache.shard_of(copy.hash).store(copy, item.last_access(now), [&](xtypes::ValueWriter& writer) {
    item.read_value([&](std::string_view piece) { writer.write(piece); });
  });
}

// Reserves whole huge pages around a range. Throws, since a failure would silently cost items.
bool reserve_around(int fd, std::span<std::byte> memory, size_t offset, size_t bytes) {
  constexpr size_t kHugePage = size_t{2} << 20;
  const size_t start = offset / kHugePage * kHugePage;
  const size_t end =
      std::min((offset + bytes + kHugePage - 1) / kHugePage * kHugePage, memory.size());
  if (xseg::reserve_huge_pages(fd, memory.data(), start, end - start)) return true;
  throw xseg::Error("there is no room for the copy");
}

}  // namespace

CopyCounts copy_items(int from, const items::CacheFileContents& contents, int to, size_t bytes,
                      const xtypes::ReserveTable& reserves) {
  const xtypes::Hasher hasher{xseg::hash_key, contents.hash_seed};
  const auto now = static_cast<Seconds>(std::time(nullptr));
  xseg::lock_byte(from, 0);  // The last cached may still be stopping.
  const xseg::Mapping old(from, contents.geometry.bytes(), xseg::Mapping::Access::kCopyOnWrite);
  items::repair_if_closed(from, old.bytes(), hasher);
  Xcache source(old.bytes(), {hasher, 1, 0});
  source.flush_if_due(now);

  xseg::checked(::ftruncate(to, static_cast<off_t>(bytes)), "size the copy");
  const xseg::Mapping mapping(to, bytes);
  const std::span memory = mapping.bytes();
  const auto reserve = std::bind_front(reserve_around, to, memory);
  reserve(0, sizeof(CacheHeader) + xtypes::Tables::size_of(xtypes::Geometry::of(bytes)));
  Xcache target(memory, {.hasher = hasher,
                         .writers = 1,
                         .first_cas = source.highest_cas(),
                         .largest_value = 0,
                         .pages = {.reserve = reserve},
                         .reserves = reserves});

  CopyCounts counts;
  for (auto chosen = newest_items(source, bytes, reserves, now, counts.found); !chosen.empty();
       chosen.pop_back()) {
    store_copy(target, hasher, chosen.back().item, now);
  }
  counts.kept = target.stats().items;
  CacheHeader& header = CacheHeader::of(memory);
  header.flush_at = CacheHeader::of(old.bytes()).flush_at.load();
  header.short_headers = 0;  // No copy has one, and the next run may have -M.
  items::mark_closed(to, memory);
  return counts;
}

}  // namespace skerry
