#pragma once

#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "xtypes/prefetch.hpp"

namespace xtypes {

// What an index entry names. Only the index's user knows what the number means.
enum class Ref : uint32_t { kNone = 0 };

struct XhashShape {
  size_t page_bytes;  // A power of two, at least 64.
  uint32_t max_pages;
};
// A Ref with room for more than a place, such as the low bits of its own hash.
enum class WideRef : uint64_t { kNone = 0 };

// An index from 64-bit hashes to Refs, or to WideRefs, that grows and shrinks a page at a time.
//
// The caller owns the keys, the state (`state_bytes`, aligned to 8, all zeroes when empty) and the
// pages, which it lends by number. Nothing stored is a pointer. One thread at a time may use it,
// beside any number that call the `_unlocked` methods.
//
// Bits 32-47 of a hash are its tag. The low bits of the tag choose a group, and a directory maps
// each group to a page. A page is an open-addressed table of cache-line buckets. A crowded page
// sheds a few groups to the emptiest page, so pages stay near their limit and no step of growth
// moves more than a fraction of one page.
//
// Invariants:
//  1. An entry is in the page that the directory names for its group.
//  2. Every bucket from an entry's home bucket up to its own counts it in `passed`, so a search
//     stops at the first bucket where that count is zero. A count that reaches 255 stays there,
//     and a kill may leave one too high. Either costs some searches one more bucket.
//  3. An entry exists exactly while its Ref is not kNone: one store adds, replaces or removes it.
//  4. A page's count of entries is exact unless it is kUncounted.
//
// The process may be killed at any instruction. `recover` then restores invariants 1 and 4.
template <typename Ref>
class BasicXhash {
 public:
  using Shape = XhashShape;
  // Returns the hash that a Ref was inserted with. The bits of the tag may be left out.
  using HashOf = std::function<uint64_t(Ref)>;

  static size_t state_bytes(Shape shape);
  static constexpr uint32_t buckets_per_page(size_t page_bytes) {
    return static_cast<uint32_t>(page_bytes / sizeof(Bucket));
  }
  // Returns how many entries a page holds before it moves some to another page.
  static constexpr uint32_t page_limit(size_t page_bytes) {
    return buckets_per_page(page_bytes) * kBucketEntries * kSixteenthsAtLimit / 16;
  }

  // Opens the index whose state is at `state`. Page n is at `page_base + n * shape.page_bytes`.
  BasicXhash(void* state, std::byte* page_base, Shape shape, HashOf hash_of);

  // Repairs state that a killed process may have left. Call it before any other method. If that
  // process was in `clear`, call `clear` again instead. The work is that of a few pages at most.
  void recover();

  uint32_t pages() const { return state_->pages; }
  // Calls `visit(number)` for each page that the index holds. After a kill, all other pages are
  // free.
  void for_each_page(const std::function<void(uint32_t)>& visit) const;
  size_t size() const;

  void prefetch(uint64_t hash) const {
    if (pages() != 0) xtypes::prefetch(buckets_of(page_of(hash)) + (hash & bucket_mask_));
  }

  // Returns the first Ref inserted with `hash` that `matches` accepts, or kNone. `matches` may also
  // be called with Refs of other hashes.
  template <typename Matches>
  Ref find(uint64_t hash, Matches matches) const {
    const Place place = locate(hash, matches);
    return place.ref != nullptr ? *place.ref : Ref::kNone;
  }

  // For a thread that reads while another changes the index, and touches no page from `page_count`
  // on. Calls `matches` as `find` does. The search is valid unless a page was added or freed
  // meanwhile, or an `insert` found its page crowded.
  template <typename Matches>
  void find_unlocked(uint64_t hash, uint32_t page_count, Matches matches) const {
    if (Bucket* const buckets = checked_buckets(hash, page_count))
      locate_in(buckets, hash, matches);
  }
  // Returns the cache line at which `find_unlocked` would start, or null.
  const char* home_bucket_unlocked(uint64_t hash, uint32_t page_count) const {
    const Bucket* const buckets = checked_buckets(hash, page_count);
    return buckets == nullptr ? nullptr
                              : reinterpret_cast<const char*>(buckets + (hash & bucket_mask_));
  }

  bool holds(uint64_t hash, Ref ref) const {
    return find(hash, [ref](Ref other) { return other == ref; }) != Ref::kNone;
  }

  void for_each(const std::function<void(Ref)>& visit) const;
  // Calls `visit(hash, Ref)` for every entry whose hash, modulo `buckets_per_page`, is `home`.
  void for_each_at(uint32_t home, const std::function<void(uint64_t, Ref)>& visit) const;

  // Returns whether the caller should call `add_page` before inserting this hash.
  bool wants_page(uint64_t hash) const {
    return pages() == 0 || (is_crowded(hash) && lacks_spare_page());
  }
  // Returns whether inserting this hash may move other entries. The index must have a page.
  bool is_crowded(uint64_t hash) const { return page_of(hash).entries >= limit_; }
  // Lends the index a page, which it zeroes.
  void add_page(uint32_t number);

  // Adds an entry, and returns kNone. Hashes that collide far beyond chance can fill a page that
  // cannot be split. Then nothing is added, and the result is an entry to erase before trying
  // again.
  [[nodiscard]] Ref insert(uint64_t hash, Ref ref);
  // Changes the Ref of an existing entry, with one store.
  void replace(uint64_t hash, Ref old_ref, Ref new_ref);
  // Removes an existing entry.
  void erase(uint64_t hash, Ref ref);
  // Removes the entries that `matches` accepts from one page, whose `index` is below `pages`.
  void erase_if(uint32_t index, const std::function<bool(Ref)>& matches);

  // Merges the two emptiest pages if one can hold both, and returns the number of the freed page.
  std::optional<uint32_t> shrink();
  // Drops every entry and gives back every page.
  void clear(const std::function<void(uint32_t)>& give_back);
  // Starts again with no entries, whatever the state holds, and spreads the groups evenly over
  // these pages. It is not safe against a kill.
  void reset(std::span<const uint32_t> numbers);
  // Takes over the pages and entries of an index with the same page size and no more `max_pages`.
  // That one's state is only read.
  void copy_state_of(const BasicXhash& smaller);

 private:
  static constexpr unsigned kBucketEntries = 60 / (sizeof(uint16_t) + sizeof(Ref));
  // An index of WideRefs is there to save memory, and is searched less often.
  static constexpr unsigned kSixteenthsAtLimit = sizeof(Ref) == sizeof(uint32_t) ? 12 : 13;
  static constexpr uint32_t kUncounted = UINT32_MAX;

  struct alignas(64) Bucket {
    std::array<uint16_t, kBucketEntries> tags;
    std::array<uint8_t, 4> passed;  // By the tag's top two bits, which shortens failed searches.
    std::array<Ref, kBucketEntries> refs;
  };
  static_assert(sizeof(Bucket) == 64);

  // The state is this, then `max_pages` Pages, then the directory of indexes into them.
  struct State {
    uint32_t pages;
    uint32_t giving;  // One more than the index of a page that is giving groups away, or zero.
  };
  struct alignas(8) Page {
    uint32_t number;
    uint32_t entries;
  };
  struct Place {
    Ref* ref;
    uint32_t distance;  // In buckets, from the home bucket.
  };

  static uint16_t tag_of(uint64_t hash) { return static_cast<uint16_t>(hash >> 32); }
  uint64_t hash_of(Ref ref, uint16_t tag) const { return hash_of_(ref) | uint64_t{tag} << 32; }
  static uint8_t& passed(Bucket& bucket, uint16_t tag) { return bucket.passed[tag >> 14]; }

  // Returns a mask with one bit for each of the bucket's entries that has this tag.
  static unsigned entries_with(const Bucket& bucket, uint16_t tag) {
#ifdef __SSE2__
    const auto* const halves = reinterpret_cast<const __m128i*>(&bucket);
    const __m128i wanted = _mm_set1_epi16(static_cast<int16_t>(tag));
    const int bits = _mm_movemask_epi8(
        _mm_packs_epi16(_mm_cmpeq_epi16(halves[0], wanted), _mm_cmpeq_epi16(halves[1], wanted)));
    return static_cast<unsigned>(bits) & ((1U << kBucketEntries) - 1);
#else
    unsigned bits = 0;
    for (unsigned i = 0; i < kBucketEntries; ++i) bits |= unsigned{bucket.tags[i] == tag} << i;
    return bits;
#endif
  }

  Page& page_of(uint64_t hash) const { return pages_[directory_[tag_of(hash) & group_mask_]]; }
  Bucket* buckets_of(const Page& page) const {
    return base_ + size_t{page.number} * (bucket_mask_ + 1);
  }

  // Returns the buckets of a hash's page, or null if the state names no page below `page_count`.
  Bucket* checked_buckets(uint64_t hash, uint32_t page_count) const {
    const auto load = [](auto& word) {
      return std::atomic_ref(word).load(std::memory_order_relaxed);
    };
    const uint16_t index = load(directory_[tag_of(hash) & group_mask_]);
    if (load(state_->pages) == 0 || index >= max_pages_) return nullptr;
    const uint32_t number = load(pages_[index].number);
    return number < page_count ? buckets_of({number, 0}) : nullptr;
  }

  template <typename Matches>
  Place locate(uint64_t hash, Matches matches) const {
    return pages() == 0 ? Place{} : locate_in(buckets_of(page_of(hash)), hash, matches);
  }

  template <typename Matches>
  Place locate_in(Bucket* buckets, uint64_t hash, Matches matches) const {
    const uint16_t tag = tag_of(hash);
    for (uint32_t distance = 0; distance <= bucket_mask_; ++distance) {
      Bucket& bucket = buckets[(hash + distance) & bucket_mask_];
      for (unsigned same_tag = entries_with(bucket, tag); same_tag != 0; same_tag &= same_tag - 1) {
        Ref& entry = bucket.refs[static_cast<size_t>(std::countr_zero(same_tag))];
        const Ref ref = std::atomic_ref(entry).load(std::memory_order_acquire);
        if (ref != Ref::kNone && matches(ref)) return {&entry, distance};
      }
      if (passed(bucket, tag) == 0) break;
    }
    return {};
  }

  bool lacks_spare_page() const;
  bool can_receive(const Page& page) const { return page.entries <= limit_ / 4 * 3; }
  Page* emptiest_page(const Page* except) const;
  uint16_t index_of(const Page& page) const { return static_cast<uint16_t>(&page - pages_); }
  template <typename Visit>
  void for_each_entry(const Page& page, Visit visit) const;
  void insert_into(Page& page, uint64_t hash, Ref ref);
  void erase_from(Page& page, uint64_t hash, Ref ref);
  void shed(Page& from);
  void move_misplaced(Page& from, bool is_repeat = false);
  void forget_last_page(const Page& replacement);
  static void set_entry(Page& page, Ref& entry, Ref ref);

  State* state_;
  Page* pages_;
  uint16_t* directory_;
  Bucket* base_;
  uint32_t bucket_mask_;
  uint32_t group_mask_;
  uint32_t limit_;
  uint32_t max_pages_;
  HashOf hash_of_;
};

extern template class BasicXhash<Ref>;
extern template class BasicXhash<WideRef>;
using Xhash = BasicXhash<Ref>;

}  // namespace xtypes
