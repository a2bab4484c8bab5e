// skerry-cached: holds the items, or stands before a store and caches its items and objects.

#include <fmt/format.h>

#include "peers/cached/items_file.hpp"
#include "peers/cached/manifest.hpp"
#include "peers/cached/objects/object_memory.hpp"
#include "peers/cached/tier.hpp"
#include "peers/common/items/settings.hpp"
#include "peers/common/storage/store_identity.hpp"
#include "xseg/run.hpp"

namespace cached {
namespace {

class Program : public xseg::Program {
 public:
  explicit Program(xseg::Config config) : config_(std::move(config)) {}

  void check(const xseg::PortSettings& settings) override {
    object_settings_.shape();
    if (copy_life_.count() != 0 && settings.next.empty()) {
      throw xseg::UsageError("--near-cache needs a --next to keep copies of");
    }
    const size_t needed = xtypes::Xcache::memory_for(largest_value_, settings.threads);
    if (needed > memory_bytes()) {
      throw xseg::Error(fmt::format(
          "-m {} is too small for -I {} and -t {}: each thread needs room for two of the largest "
          "values. Raise -m to {}, or lower -I or -t.",
          memory_mib_, xseg::size_text(largest_value_), settings.threads,
          ((needed - 1) >> 20) + 1));
    }
  }

  xseg::PortDescription open(xseg::Segment& segment, const xseg::PortSettings& settings) override {
    const bool has_store = segment.directory().has_file(storage::kStoreFile);
    is_tier_ = has_store || !settings.next.empty();
    if (object_settings_.was_given && !has_store) {
      throw xseg::Error("the flags of the object cache need a store. Start skerry-filed first.");
    }
    const std::string name = items::file_of(settings.name);
    if (segment.directory().has_file(name)) check_size(segment.open_file(name));
    // What a tier holds are copies. To drop one loses nothing, so -M is for its store alone.
    const bool evicts = is_tier_ || !never_evicts_;
    // The clock keeps CAS values from repeating even when the file is new.
    file_.emplace(
        segment.provide_file(name, memory_bytes()),
        ItemsFile::Options{.name = segment.directory().path(name),
                           .bytes = memory_bytes(),
                           .starts_empty = starts_empty_,
                           .cache = {.hasher = {xseg::hash_key, segment.control().hash_seed},
                                     .writers = settings.threads,
                                     .first_cas = static_cast<uint64_t>(segment.now_ns()),
                                     .evicts = evicts,
                                     .largest_value = largest_value_},
                           .placement = settings.placement,
                           .is_persistent = is_persistent_});
    if (has_store && object_settings_.pool_mib != 0) {
      object_memory_.emplace(segment, settings, object_settings_);
    } else {
      ObjectMemory::check_is_clean(segment, settings);
      discard_objects_ = [&] { ObjectMemory::discard(segment, settings); };
    }
    return description();
  }

  void acquire() override {
    cache_ = &file_->acquire();
    // The limit was set for the last run's -I and -t.
    cache_->set_limit(std::max(cache_->limit(), cache_->lowest_limit(largest_value_)));
    if (object_memory_) depot_ = &object_memory_->acquire(partitions(), starts_empty_);
    if (discard_objects_) discard_objects_();
  }

  void close() override {
    if (object_memory_) object_memory_->close();
    if (file_) file_->close();
  }

  std::unique_ptr<xseg::Peer> make_peer(unsigned thread) override {
    const Shared shared{*cache_, largest_value_, !hides_cas_, !never_evicts_,
                        static_cast<xseg::Seconds>(copy_life_ / std::chrono::seconds(1))};
    if (is_tier_) return std::make_unique<Tier>(shared, thread, flushes_, depot_);
    return std::make_unique<Cached>(shared, thread);
  }

 private:
  size_t memory_bytes() const { return memory_mib_ << 20; }
  unsigned partitions() const { return xtypes::Geometry::of(memory_bytes()).shards; }

  xseg::PortDescription description() const {
    xseg::PortDescription description{
        .kind = "cached",
        .lane_choice = xseg::LaneChoice::kByKey,
        .partitions = partitions(),
        .traits = xseg::kHoldsState | xseg::kCachesItems |
                  (is_tier_ ? xseg::kNeedsNext : xseg::kEndsRoute),
        .counters = {kCounters.begin(),
                     kCounters.end() - (is_tier_ ? 0 : kOwnCounters.size() - 1)}};
    if (object_memory_) {
      description.largest_value = storage::kBytesInFlight;
      description.reserved_bytes = storage::kLargestBucketBytes;  // One flush or load at a time.
    }
    return description;
  }

  void check_size(const xseg::Fd& file) const {
    const auto size = static_cast<size_t>(::lseek(file.get(), 0, SEEK_END));
    if (size == 0 || size == memory_bytes()) return;
    throw xseg::Error(fmt::format(
        "this port has items that were stored with -m {0}, not -m {1}. Give -m {0}, or choose "
        "another --port.",
        size >> 20, memory_mib_));
  }

  xseg::Config config_;
  size_t memory_mib_ = config_.number("memory-limit");
  size_t largest_value_ = config_.number("max-item-size");
  bool never_evicts_ = config_.has("disable-evictions");
  bool hides_cas_ = config_.has("disable-cas");
  bool starts_empty_ = config_.has("start-empty");
  bool is_persistent_ = config_.has("persistent");
  std::chrono::microseconds copy_life_ = config_.duration("near-cache");  // Zero if not given.
  std::optional<ItemsFile> file_;
  xtypes::Xcache* cache_ = nullptr;
  bool is_tier_ = false;
  FlushWatch flushes_;
  ObjectSettings object_settings_{config_};
  std::optional<ObjectMemory> object_memory_;
  std::function<void()> discard_objects_;  // If there is no object cache.
  Depot* depot_ = nullptr;
};

}  // namespace
}  // namespace cached

int main(int argc, char** argv) {
  return xseg::run<cached::Program>(cached::manifest(), argc, argv);
}
