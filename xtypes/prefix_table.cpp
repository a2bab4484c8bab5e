#include "xtypes/prefix_table.hpp"

#include <algorithm>
#include <bit>
#include <cassert>
#include <cstring>
#include <thread>

#include "xtypes/commit.hpp"
#include "xtypes/xcache/sequence.hpp"

namespace xtypes {
namespace {

constexpr size_t kEntriesInPart = PrefixTable::kCapacity / (PrefixTable::kParts - 1);
constexpr size_t kEntrySlots = 2 * PrefixTable::kCapacity;
constexpr size_t kNoEntry = SIZE_MAX;

static_assert(sizeof(PrefixTable::Entry) == 24 && std::endian::native == std::endian::little &&
              kEntriesInPart * sizeof(PrefixTable::Entry) <= PrefixTable::kPartBytes);

template <typename T>
T relaxed_load(T& place) {
  return std::atomic_ref(place).load(std::memory_order_relaxed);
}

// A key's hash takes in eight bytes at a time, so its prefixes share the work on their whole words.
uint64_t absorb(uint64_t state, uint64_t word) {
  __extension__ using Wide = unsigned __int128;
  const Wide product = Wide{state ^ word} * 0x9e37'79b9'7f4a'7c15;
  return static_cast<uint64_t>(product) ^ static_cast<uint64_t>(product >> 64);
}

// Returns up to eight bytes of a key, which must have one at `at`.
uint64_t word_of(std::string_view key, size_t at) {
  uint64_t word = 0;
  if (key.size() < sizeof word) {
    for (size_t i = 0; i < key.size(); ++i) word |= uint64_t{static_cast<uint8_t>(key[i])} << 8 * i;
    return word;
  }
  const size_t from = std::min(at, key.size() - sizeof word);
  std::memcpy(&word, key.data() + from, sizeof word);
  return word >> 8 * (at - from);
}

// Returns the id of the prefix that ends in this word. Its low byte is the length.
uint64_t id_ending_in(uint64_t state, uint64_t word, size_t length) {
  const uint64_t kept = word & UINT64_MAX >> 8 * (7 - (length - 1) % 8);
  return (absorb(state, kept) & ~uint64_t{0xff}) | length;
}

}  // namespace

// The first part. The others hold the entries.
struct PrefixTable::Index {
  static size_t filter_byte(uint64_t id) { return id >> 51; }
  static unsigned filter_bit(uint64_t id) { return 1U << (id >> 48 & 7); }
  static size_t home_slot(uint64_t id) { return (id >> 32) % kEntrySlots; }

  uint64_t sequence;
  uint64_t longest;                 // Of the prefixes.
  std::array<uint8_t, 32> lengths;  // A bit for each length that is pending, from 1.
  Flush latest;
  std::array<uint64_t, kParts - 1> offsets;
  Entry adding;  // The intent. It is set by storing its number, once the rest is in place.
  uint64_t adding_place;
  std::array<uint8_t, 8192> filter;         // A bit for each id's top 16 bits.
  std::array<uint16_t, kEntrySlots> slots;  // Open addressing: an entry's place plus one, or zero.
};

// Finds its way in a table that may be changing, and checks each offset before it follows it.
class PrefixTable::View {
 public:
  static_assert(sizeof(Index) == 12400 && sizeof(Index) <= kPartBytes);

  View(std::byte* base, size_t bytes, Index& index, uint64_t seed)
      : base_(base), bytes_(bytes), index_(index), seed_(seed) {}

  // Returns null if there is no such entry within the memory.
  Entry* entry_at(size_t place) const {
    if (place >= kCapacity) return nullptr;
    const uint64_t offset = relaxed_load(index_.offsets[place / kEntriesInPart]);
    if (offset % alignof(Entry) != 0 || offset > bytes_ - kPartBytes) return nullptr;
    return reinterpret_cast<Entry*>(base_ + offset) + place % kEntriesInPart;
  }

  size_t place_of(uint64_t id) const {
    for (size_t step = 0; step < kEntrySlots; ++step) {
      const size_t slot = relaxed_load(index_.slots[(Index::home_slot(id) + step) % kEntrySlots]);
      Entry* const entry = entry_at(slot - 1);
      if (entry == nullptr) break;
      if (relaxed_load(entry->id) == id) return slot - 1;
    }
    return kNoEntry;
  }

  Flush find(std::string_view key) const {
    Flush last;
    const size_t end = std::min({key.size(), relaxed_load(index_.longest), size_t{UINT8_MAX}});
    uint64_t state = seed_;
    for (size_t at = 0; at < end; at += 8) {
      const uint64_t word = word_of(key, at);
      unsigned lengths = relaxed_load(index_.lengths[at / 8]);
      if (end - at < 8) lengths &= (1U << (end - at)) - 1;
      for (; lengths != 0; lengths &= lengths - 1) {
        const size_t length = at + 1 + static_cast<size_t>(std::countr_zero(lengths));
        const uint64_t id = id_ending_in(state, word, length);
        if ((relaxed_load(index_.filter[Index::filter_byte(id)]) & Index::filter_bit(id)) == 0)
          continue;
        if (Entry* const entry = entry_at(place_of(id))) last = later_of(last, entry->flush);
      }
      state = absorb(state, word);
    }
    return last;
  }

  // Returns what `read` does, unless the table has changed meanwhile.
  template <typename Read>
  std::optional<Flush> try_to(Read read) const {
    const uint64_t before = std::atomic_ref(index_.sequence).load(std::memory_order_acquire);
    if (before % 2 != 0) return std::nullopt;
    const Flush flush = read();
    std::atomic_thread_fence(std::memory_order_acquire);
    return relaxed_load(index_.sequence) == before ? std::optional(flush) : std::nullopt;
  }
  template <typename Read>
  Flush wait_to(Read read) const {
    for (;; std::this_thread::yield()) {
      if (const std::optional<Flush> flush = try_to(read)) return *flush;
    }
  }

  static Flush later_of(Flush flush, Flush& shared) {
    return {std::max(flush.number, relaxed_load(shared.number)),
            std::max(flush.position, relaxed_load(shared.position))};
  }

 private:
  std::byte* base_;
  size_t bytes_;
  Index& index_;
  uint64_t seed_;
};

PrefixTable::View PrefixTable::view() const { return {base_, SIZE_MAX, *index_, seed_}; }

std::optional<PrefixTable::Flush> PrefixTable::try_to_find(std::span<const std::byte> memory,
                                                           size_t offset, uint64_t seed,
                                                           std::string_view key) {
  if (offset > memory.size() - kPartBytes) return std::nullopt;
  auto* const base = const_cast<std::byte*>(memory.data());  // Nothing is stored through it.
  const View table(base, memory.size(), *reinterpret_cast<Index*>(base + offset), seed);
  return table.try_to([&] { return table.find(key); });
}

void PrefixTable::open(std::byte* base, const std::array<size_t, kParts>& offsets, uint64_t seed) {
  base_ = base;
  index_ = reinterpret_cast<Index*>(base + offsets[0]);
  seed_ = seed;
  Sequence::begin_change(index_->sequence);
  for (size_t part = 1; part < kParts; ++part) commit(index_->offsets[part - 1], offsets[part]);
  if (index_->adding.flush.number != 0) finish_adding();
  rebuild_index();
  Sequence::end_change(index_->sequence);
}

PrefixTable::Flush PrefixTable::find(std::string_view key) const {
  if (empty()) return {};
  const View table = view();
  return table.wait_to([&] { return table.find(key); });
}

PrefixTable::Flush PrefixTable::latest() const {
  if (empty()) return {};
  return view().wait_to([this] { return View::later_of({}, index_->latest); });
}

bool PrefixTable::has_none_after(uint64_t number) const {
  if (empty()) return true;
  const auto last = view().try_to([this] { return View::later_of({}, index_->latest); });
  return last && last->number <= number;
}

uint64_t PrefixTable::id_of(std::string_view prefix) const {
  assert(!prefix.empty() && prefix.size() <= UINT8_MAX);
  uint64_t state = seed_;
  size_t at = 0;
  for (; at + 8 < prefix.size(); at += 8) state = absorb(state, word_of(prefix, at));
  return id_ending_in(state, word_of(prefix, at), prefix.size());
}

bool PrefixTable::has_room_for(uint64_t id) const {
  return size() < kCapacity || view().place_of(id) != kNoEntry;
}

void PrefixTable::add(uint64_t id, const std::function<Flush()>& now) {
  assert(has_room_for(id));
  const View table = view();
  size_t place = table.place_of(id);
  const bool is_new = place == kNoEntry;
  if (is_new) {
    for (place = size(); table.entry_at(place)->flush.number != 0;) place = (place + 1) % kCapacity;
  }
  Sequence::begin_change(index_->sequence);
  if (is_new) ++size_;
  const Flush flush = now();
  assert(flush.number != 0);
  index_->adding.id = id;
  index_->adding.flush.position = flush.position;
  index_->adding_place = place;
  commit(index_->adding.flush.number, flush.number);
  finish_adding();
  add_to_index(place);
  Sequence::end_change(index_->sequence);
}

void PrefixTable::finish_adding() {
  Entry& entry = *view().entry_at(index_->adding_place % kCapacity);
  commit(entry.id, index_->adding.id);
  commit(entry.flush.position, index_->adding.flush.position);
  commit(entry.flush.number, index_->adding.flush.number);
  commit(index_->adding.flush.number, 0);
}

void PrefixTable::retire(uint64_t number) {
  Sequence::begin_change(index_->sequence);
  for (size_t place = 0; place < kCapacity; ++place) {
    uint64_t& own = view().entry_at(place)->flush.number;
    if (own != 0 && own <= number) commit(own, 0);
  }
  rebuild_index();
  Sequence::end_change(index_->sequence);
}

std::vector<PrefixTable::Entry> PrefixTable::entries() const {
  std::vector<Entry> all;
  for (size_t place = 0; place < kCapacity && all.size() < size(); ++place) {
    if (const Entry& entry = *view().entry_at(place); entry.flush.number != 0) all.push_back(entry);
  }
  return all;
}

void PrefixTable::add_to_index(size_t place) {
  Index& index = *index_;
  const Entry& entry = *view().entry_at(place);
  const auto set_bits = [](uint8_t& byte, unsigned bits) {
    commit(byte, static_cast<uint8_t>(byte | bits));
  };
  size_t slot = Index::home_slot(entry.id);
  while (index.slots[slot] != 0 && index.slots[slot] != place + 1) slot = (slot + 1) % kEntrySlots;
  commit(index.slots[slot], static_cast<uint16_t>(place + 1));
  set_bits(index.filter[Index::filter_byte(entry.id)], Index::filter_bit(entry.id));
  const auto last_byte = static_cast<uint8_t>(entry.id - 1);
  set_bits(index.lengths[last_byte / 8U], 1U << last_byte % 8U);
  commit(index.longest, std::max<uint64_t>(index.longest, last_byte + 1U));
  const Flush latest = View::later_of(entry.flush, index.latest);
  commit(index.latest.number, latest.number);
  commit(index.latest.position, latest.position);
}

void PrefixTable::rebuild_index() {
  const auto clear = [](auto& words) {
    for (auto& word : words) {
      if (word != 0) commit(word, 0);
    }
  };
  clear(index_->lengths);
  clear(index_->filter);
  clear(index_->slots);
  commit(index_->longest, 0);
  commit(index_->latest.number, 0);
  commit(index_->latest.position, 0);
  size_t count = 0;
  for (size_t place = 0; place < kCapacity; ++place) {
    if (view().entry_at(place)->flush.number == 0) continue;
    add_to_index(place);
    ++count;
  }
  size_ = count;
}

}  // namespace xtypes
