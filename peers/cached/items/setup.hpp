#pragma once

#include <fmt/format.h>

#include "peers/cached/items/eviction_log.hpp"
#include "peers/cached/items/items_file.hpp"
#include "peers/cached/items/memory_manager.hpp"
#include "peers/cached/items/shared_items.hpp"
#include "peers/common/items/reserves.hpp"
#include "peers/common/items/settings.hpp"
#include "xseg/command_line.hpp"
#include "xseg/log.hpp"
#include "xseg/run.hpp"

namespace cached {

// Reads the item cache's settings, and owns its file for one run. Call `check`, `open`, `acquire`,
// `publish` and `close` from the xseg::Program methods of the same names. The first three throw
// xseg::Error.
class ItemCacheSetup {
 public:
  // `config` must outlive this object.
  explicit ItemCacheSetup(const xseg::Config& config) : config_(config) {}

  void check(const xseg::PortSettings& port) const {
    if (near_cache_ttl_ != 0 && port.next.empty())
      throw xseg::UsageError("--near-cache needs a --next to keep copies of");
    const size_t needed = xtypes::Xcache::memory_for(largest_value_, port.threads);
    if (needed <= bytes_) return check_reserves(port.threads);
    throw xseg::Error(fmt::format(
        "-m {} is too small for -I {} and -t {}: each thread needs room for two of the largest "
        "values. Raise -m to {}, or lower -I or -t.",
        bytes_ >> 20, xseg::size_text(largest_value_), port.threads, ((needed - 1) >> 20) + 1));
  }

  size_t limit_for_reserves() const { return xtypes::Xcache::limit_for(reserves_); }

  // A cache that `holds_copies` of another port's items evicts even with -M, since it loses
  // nothing by that. The flag then applies only to the store.
  void open(xseg::Segment& segment, const xseg::PortSettings& port, bool holds_copies) {
    const std::string name = items::file_of(port.name);
    // Starting from the clock keeps CAS values from repeating even when the file is new.
    const xtypes::Xcache::Options cache{
        .hasher = {xseg::hash_key, segment.control().hash_seed},
        .writers = port.threads,
        .first_cas = static_cast<uint64_t>(segment.now_ns()),
        .evicts = holds_copies || evicts_,
        .largest_value = largest_value_,
        .is_pinned = [this](xtypes::SlabId slab) { return view_ && view_->is_pinned(slab); },
        .before_reclaim = [this] { take_read_marks(); },
        .reserves = reserves_};
    allows_pins_ = cache.evicts && reserves_.empty();
    open_view(segment, port.name);
    evictions_.emplace(segment);
    file_.emplace(segment.provide_growing_file(name, bytes_),
                  ItemsFile::Options{segment.directory().path(name), bytes_, starts_empty_, cache,
                                     port.placement, is_persistent_});
  }

  // `open_flash` returns the cache's flash tier, or null.
  void acquire(const std::function<FlashTier*(xtypes::Xcache&)>& open_flash) {
    cache_ = &file_->acquire();
    if (!reserves_.empty()) raise_limit_for_reserves();
    cache_->set_listener(*evictions_);
    flash_ = open_flash(*cache_);
    memory_.emplace(*file_, *cache_, direct_view());
  }

  // Lets others read the items directly. `has_all_items` is false in front of another port.
  void publish(const xseg::Binding& binding, bool has_all_items) {
    if (!has_direct_reads()) return;
    view_->publish(binding,
                   {cache_->geometry(), largest_value_, near_cache_ttl_, shows_cas_, has_all_items,
                    allows_pins_},
                   [this](std::span<const xtypes::ReadMark> marks) { cache_->mark_reads(marks); });
  }

  void close() {
    memory_.reset();
    take_read_marks();
    file_->close();
  }

  // Valid after `acquire`.
  SharedItems shared() {
    return {*cache_,       largest_value_, shows_cas_, evicts_,     near_cache_ttl_,
            direct_view(), &*memory_,      flash_,     &*evictions_};
  }

 private:
  void check_reserves(unsigned threads) const {
    const size_t most = xtypes::Xcache::most_reserved(bytes_, largest_value_, threads);
    if (reserves_.total_bytes() <= most) return;
    throw xseg::UsageError(
        "--reserve asks for {} in all, which leaves too little for other keys. With -m {}, -I {} "
        "and -t {}, the most is {}. Reserve less, or raise -m.",
        xseg::size_text(reserves_.total_bytes()), bytes_ >> 20, xseg::size_text(largest_value_),
        threads, xseg::size_text(most >> 20 != 0 ? most >> 20 << 20 : most >> 10 << 10));
  }

  // An earlier run's `cache_memlimit` may have left no room for a flash tier beside these reserves.
  void raise_limit_for_reserves() {
    const size_t least = cache_->lowest_limit(largest_value_) + cache_->limit_for_lent_slabs();
    cache_->set_limit(std::max(cache_->limit(), std::min(least, bytes_)));
  }

  bool has_direct_reads() const { return view_ && !config_.has("no-direct-reads"); }
  xseg::ItemView* direct_view() { return has_direct_reads() ? &*view_ : nullptr; }
  void take_read_marks() {
    if (cache_ != nullptr && has_direct_reads()) view_->take_all_marks();
  }

  // A run with no direct reads still has to respect the pins from the time of an earlier run.
  void open_view(const xseg::Segment& segment, const std::string& port) {
    try {
      view_.emplace(segment, port);
    } catch (const xseg::Error& error) {
      xseg::log(xseg::Level::kWarning, std::string("there are no direct reads: ") + error.what());
    }
  }

  const xseg::Config& config_;
  size_t bytes_ = config_.number("memory-limit") << 20;
  size_t largest_value_ = config_.number("max-item-size");
  xtypes::ReserveTable reserves_ = items::read_reserves(config_);
  bool evicts_ = !config_.has("disable-evictions");
  bool shows_cas_ = !config_.has("disable-cas");
  bool starts_empty_ = config_.has("start-empty");
  bool is_persistent_ = config_.has("persistent");
  xseg::Seconds near_cache_ttl_ =
      static_cast<xseg::Seconds>(config_.duration("near-cache") / std::chrono::seconds(1));
  bool allows_pins_ = false;  // A pin may cost an eviction.
  std::optional<xseg::ItemView> view_;
  std::optional<EvictionLog> evictions_;
  std::optional<ItemsFile> file_;
  xtypes::Xcache* cache_ = nullptr;
  FlashTier* flash_ = nullptr;
  std::optional<MemoryManager> memory_;
};

}  // namespace cached
