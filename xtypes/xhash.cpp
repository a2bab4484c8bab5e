#include "xtypes/xhash.hpp"

#include <algorithm>
#include <cassert>
#include <cstring>
#include <limits>
#include <span>
#include <utility>
#include <vector>

#include "xtypes/commit.hpp"

namespace xtypes {
namespace {

constexpr uint8_t kSaturated = std::numeric_limits<uint8_t>::max();

// Enough groups that one of them is a small part of a page, even with every page in use.
uint32_t groups_for(XhashShape shape) {
  return std::min(std::bit_ceil(shape.max_pages * 8), 1U << 15);
}

}  // namespace

template <typename Ref>
size_t BasicXhash<Ref>::state_bytes(Shape shape) {
  return sizeof(State) + shape.max_pages * sizeof(Page) + groups_for(shape) * sizeof(uint16_t);
}

template <typename Ref>
BasicXhash<Ref>::BasicXhash(void* state, std::byte* page_base, Shape shape, HashOf hash_of)
    : state_(static_cast<State*>(state)),
      pages_(reinterpret_cast<Page*>(state_ + 1)),
      directory_(reinterpret_cast<uint16_t*>(pages_ + shape.max_pages)),
      base_(reinterpret_cast<Bucket*>(page_base)),
      bucket_mask_(buckets_per_page(shape.page_bytes) - 1),
      group_mask_(groups_for(shape) - 1),
      limit_(page_limit(shape.page_bytes)),
      max_pages_(shape.max_pages),
      hash_of_(std::move(hash_of)) {
  assert(std::has_single_bit(shape.page_bytes) && shape.page_bytes >= sizeof(Bucket));
  assert(shape.max_pages >= 1 && shape.max_pages <= std::numeric_limits<uint16_t>::max());
}

template <typename Ref>
void BasicXhash<Ref>::recover() {
  assert(pages() <= max_pages_ && state_->giving <= pages());
  for (Page& page : std::span(pages_, pages())) {
    if (page.entries != kUncounted) continue;
    uint32_t entries = 0;
    for_each_entry(page, [&](uint16_t, Ref) { ++entries; });
    commit(page.entries, entries);
  }
  if (state_->giving != 0) move_misplaced(pages_[state_->giving - 1], true);
  // A page that is listed twice was taking the place of one that `shrink` had emptied.
  for (uint32_t i = 0; i + 1 < pages(); ++i) {
    if (pages_[i].number == pages_[pages() - 1].number) forget_last_page(pages_[i]);
  }
}

template <typename Ref>
void BasicXhash<Ref>::for_each_page(const std::function<void(uint32_t)>& visit) const {
  for (const Page& page : std::span(pages_, pages())) visit(page.number);
}

template <typename Ref>
size_t BasicXhash<Ref>::size() const {
  size_t entries = 0;
  for (const Page& page : std::span(pages_, pages())) entries += page.entries;
  return entries;
}

template <typename Ref>
void BasicXhash<Ref>::for_each(const std::function<void(Ref)>& visit) const {
  for (const Page& page : std::span(pages_, pages())) {
    for_each_entry(page, [&](uint16_t, Ref ref) { visit(ref); });
  }
}

template <typename Ref>
void BasicXhash<Ref>::for_each_at(uint32_t home,
                                  const std::function<void(uint64_t, Ref)>& visit) const {
  for (const Page* page = pages_; page != pages_ + pages(); ++page) {
    for (uint32_t distance = 0; distance <= bucket_mask_; ++distance) {
      const Bucket& bucket = buckets_of(*page)[(home + distance) & bucket_mask_];
      for (unsigned i = 0; i < kBucketEntries; ++i) {
        if (bucket.refs[i] == Ref::kNone) continue;
        const uint64_t hash = hash_of(bucket.refs[i], bucket.tags[i]);
        if ((hash & bucket_mask_) == home) visit(hash, bucket.refs[i]);
      }
      if (bucket.passed == decltype(bucket.passed){}) break;  // Invariant 2.
    }
  }
}

template <typename Ref>
void BasicXhash<Ref>::add_page(uint32_t number) {
  assert(pages() < max_pages_);
  Page& page = pages_[pages()] = {number, 0};
  std::memset(buckets_of(page), 0, (bucket_mask_ + 1) * sizeof(Bucket));
  commit(state_->pages, pages() + 1);
}

template <typename Ref>
Ref BasicXhash<Ref>::insert(uint64_t hash, Ref ref) {
  assert(pages() != 0 && ref != Ref::kNone);
  if (is_crowded(hash)) shed(page_of(hash));
  Page& page = page_of(hash);
  if (page.entries == (bucket_mask_ + 1) * kBucketEntries) {
    return buckets_of(page)[hash & bucket_mask_].refs.front();
  }
  insert_into(page, hash, ref);
  return Ref::kNone;
}

template <typename Ref>
void BasicXhash<Ref>::replace(uint64_t hash, Ref old_ref, Ref new_ref) {
  const Place place = locate(hash, [old_ref](Ref ref) { return ref == old_ref; });
  assert(place.ref != nullptr);
  commit(*place.ref, new_ref);
}

template <typename Ref>
void BasicXhash<Ref>::erase(uint64_t hash, Ref ref) {
  erase_from(page_of(hash), hash, ref);
}

template <typename Ref>
void BasicXhash<Ref>::erase_if(uint32_t index, const std::function<bool(Ref)>& matches) {
  for_each_entry(pages_[index], [&](uint16_t tag, Ref ref) {
    if (matches(ref)) erase_from(pages_[index], hash_of(ref, tag), ref);
  });
}

template <typename Ref>
std::optional<uint32_t> BasicXhash<Ref>::shrink() {
  if (pages() < 2) return std::nullopt;
  Page& from = *emptiest_page(nullptr);
  const Page& to = *emptiest_page(&from);
  // A merged page can still receive, so the next insert does not ask for the other back.
  if (!can_receive({to.number, from.entries + to.entries})) return std::nullopt;

  commit(state_->giving, index_of(from) + 1U);
  std::replace(directory_, directory_ + group_mask_ + 1, index_of(from), index_of(to));
  move_misplaced(from);
  const uint32_t number = from.number;
  commit(from, pages_[pages() - 1]);
  forget_last_page(from);
  return number;
}

template <typename Ref>
void BasicXhash<Ref>::forget_last_page(const Page& replacement) {
  std::replace(directory_, directory_ + group_mask_ + 1, index_of(pages_[pages() - 1]),
               index_of(replacement));
  commit(state_->pages, pages() - 1);
}

template <typename Ref>
void BasicXhash<Ref>::clear(const std::function<void(uint32_t)>& give_back) {
  const std::span<const Page> held(pages_, pages());
  commit(state_->giving, 0);
  commit(state_->pages, 0);
  std::fill_n(directory_, group_mask_ + 1, uint16_t{0});
  for (const Page& page : held) give_back(page.number);
}

template <typename Ref>
void BasicXhash<Ref>::reset(std::span<const uint32_t> numbers) {
  *state_ = {};
  for (const uint32_t number : numbers) add_page(number);
  for (uint32_t group = 0; group <= group_mask_; ++group) {
    directory_[group] = static_cast<uint16_t>(group % std::max(pages(), 1U));
  }
}

template <typename Ref>
void BasicXhash<Ref>::copy_state_of(const BasicXhash& smaller) {
  *state_ = *smaller.state_;
  std::copy_n(smaller.pages_, pages(), pages_);
  for (uint32_t group = 0; group <= group_mask_; ++group)
    directory_[group] = smaller.directory_[group & smaller.group_mask_];
}

template <typename Ref>
bool BasicXhash<Ref>::lacks_spare_page() const {
  return pages() < max_pages_ && !can_receive(*emptiest_page(nullptr));
}

template <typename Ref>
auto BasicXhash<Ref>::emptiest_page(const Page* except) const -> Page* {
  Page* best = nullptr;
  for (Page* page = pages_; page != pages_ + pages(); ++page) {
    if (page != except && (best == nullptr || page->entries < best->entries)) best = page;
  }
  return best;
}

template <typename Ref>
template <typename Visit>
void BasicXhash<Ref>::for_each_entry(const Page& page, Visit visit) const {
  const Bucket* const buckets = buckets_of(page);
  for (const Bucket* bucket = buckets; bucket <= buckets + bucket_mask_; ++bucket) {
    for (unsigned i = 0; i < kBucketEntries; ++i) {
      if (bucket->refs[i] != Ref::kNone) visit(bucket->tags[i], bucket->refs[i]);
    }
  }
}

// Fills or vacates an entry (invariants 3 and 4).
template <typename Ref>
void BasicXhash<Ref>::set_entry(Page& page, Ref& entry, Ref ref) {
  const uint32_t entries = ref == Ref::kNone ? page.entries - 1 : page.entries + 1;
  commit(page.entries, kUncounted);
  commit(entry, ref);
  commit(page.entries, entries);
}

template <typename Ref>
void BasicXhash<Ref>::insert_into(Page& page, uint64_t hash, Ref ref) {
  Bucket* const buckets = buckets_of(page);
  const uint16_t tag = tag_of(hash);
  for (uint64_t at = hash;; ++at) {
    Bucket& bucket = buckets[at & bucket_mask_];
    unsigned vacant = 0;
#pragma GCC unroll 10
    for (unsigned i = 0; i < kBucketEntries; ++i)
      vacant |= unsigned{bucket.refs[i] == Ref::kNone} << i;
    if (vacant != 0) {
      const auto i = static_cast<size_t>(std::countr_zero(vacant));
      bucket.tags[i] = tag;
      set_entry(page, bucket.refs[i], ref);
      return;
    }
    if (passed(bucket, tag) != kSaturated) ++passed(bucket, tag);
  }
}

template <typename Ref>
void BasicXhash<Ref>::erase_from(Page& page, uint64_t hash, Ref ref) {
  const Place place = locate_in(buckets_of(page), hash, [ref](Ref other) { return other == ref; });
  assert(place.ref != nullptr);
  set_entry(page, *place.ref, Ref::kNone);
  for (uint32_t distance = 0; distance < place.distance; ++distance) {
    uint8_t& count = passed(buckets_of(page)[(hash + distance) & bucket_mask_], tag_of(hash));
    if (count != kSaturated) --count;
  }
}

// Moves about an eighth of a crowded page to the emptiest one.
template <typename Ref>
void BasicXhash<Ref>::shed(Page& from) {
  const Page* const to = emptiest_page(&from);
  if (to == nullptr || !can_receive(*to)) return;

  std::vector<uint32_t> sizes(group_mask_ + 1);
  for_each_entry(from, [&](uint16_t tag, Ref) { ++sizes[tag & group_mask_]; });
  commit(state_->giving, index_of(from) + 1U);
  uint32_t moving = 0;
  for (uint32_t group = 0; group <= group_mask_ && moving <= limit_ / 8; ++group) {
    if (sizes[group] == 0 || to->entries + moving + sizes[group] >= limit_) continue;
    directory_[group] = index_of(*to);
    moving += sizes[group];
  }
  moving != 0 ? move_misplaced(from) : commit(state_->giving, 0);
}

// Restores invariant 1 after groups of `from` were given to another page. A kill may have left
// one entry in both.
template <typename Ref>
void BasicXhash<Ref>::move_misplaced(Page& from, bool is_repeat) {
  std::vector<std::pair<uint64_t, Ref>> misplaced;
  for_each_entry(from, [&](uint16_t tag, Ref ref) {
    if (directory_[tag & group_mask_] != index_of(from)) misplaced.emplace_back(tag, ref);
  });
  // A loop of its own lets the processor overlap the cache misses on the keys.
  for (auto& [hash, ref] : misplaced) hash = hash_of(ref, static_cast<uint16_t>(hash));
  for (const auto& [hash, ref] : misplaced) {
    if (!is_repeat || !holds(hash, ref)) insert_into(page_of(hash), hash, ref);
    erase_from(from, hash, ref);
  }
  commit(state_->giving, 0);
}

template class BasicXhash<Ref>;
template class BasicXhash<WideRef>;

}  // namespace xtypes
