// skerry-cached has two parts, which do not know each other: the item cache in items/, and the
// block cache in blocks/. This file starts both, and chooses what each thread runs.

#include "peers/cached/blocks/setup.hpp"
#include "peers/cached/combined_server.hpp"
#include "peers/cached/counters.hpp"
#include "peers/cached/items/flash/setup.hpp"
#include "peers/cached/items/setup.hpp"
#include "peers/cached/manifest.hpp"
#include "peers/common/storage/store_identity.hpp"
#include "xseg/run.hpp"

namespace cached {
namespace {

class Program : public xseg::Program {
 public:
  explicit Program(xseg::Config config) : config_(std::move(config)) {}

  void check(const xseg::PortSettings& port) override {
    blocks_.shape();
    items_.check(port);
    flash_.check(port, items_.limit_for_reserves());
  }

  xseg::PortDescription open(xseg::Segment& segment, const xseg::PortSettings& port) override {
    const bool has_store = segment.directory().has_file(storage::kStoreFile);
    if (!has_store && has_block_cache_flags())
      throw xseg::Error("the flags of the block cache need a store. Start skerry-filed first.");
    if (has_store && flash_.is_enabled())
      throw xseg::Error("this segment has a store, which keeps every item. Leave out -o ext_path.");
    segment_ = &segment;
    has_next_ = has_store || (!port.next.empty() && !flash_.is_enabled());
    items_.open(segment, port, has_next_);
    blocks_.open(segment, port, has_store);
    xseg::PortDescription description{
        .kind = "cached",
        .lane_choice = has_store   ? xseg::LaneChoice::kByObject
                       : has_next_ ? xseg::LaneChoice::kByKey
                                   : xseg::LaneChoice::kBySender,
        .traits = xseg::kHoldsState | xseg::kCachesItems |
                  (has_next_ ? xseg::kNeedsNext : xseg::kEndsRoute),
        .counters = {kCounters.begin(), kCounters.end() - (has_next_ ? 0 : kStoreCounters.size())}};
    if (blocks_.is_enabled()) {
      description.largest_value = storage::kBytesInFlight;
      description.reserved_bytes = Shape::kLargestBucketBytes;  // One flush or load at a time.
    }
    if (flash_.is_enabled()) {
      flash_.describe(description);
      std::ranges::copy(kFlashCounters, std::back_inserter(description.counters));
    }
    return description;
  }

  void acquire() override {
    items_.acquire(
        [this](xtypes::Xcache& cache) { return flash_.acquire(cache, segment_->now()); });
    blocks_.acquire();
  }

  void publish(const xseg::Binding& binding) override {
    items_.publish(binding, !has_next_ && !flash_.is_enabled());
  }

  std::unique_ptr<xseg::Peer> make_peer(unsigned thread) override {
    if (blocks_.is_enabled())
      return make_combined_server(items_.shared(), flushes_, blocks_.cache(), thread);
    if (flash_.is_enabled()) return flash_.make_server(items_.shared(), thread);
    if (has_next_) return std::make_unique<WriteThroughServer>(items_.shared(), flushes_, thread);
    return std::make_unique<ItemServer>(items_.shared(), thread);
  }

  void close() override {
    blocks_.close();
    items_.close();
  }

 private:
  bool has_block_cache_flags() const {
    for (const xseg::Setting& setting : block_cache_settings().settings)
      if (!setting.only_in_skerry && config_.has(setting.name)) return true;
    return config_.has("flush-file");
  }

  xseg::Config config_;
  ItemCacheSetup items_{config_};
  FlashSetup flash_{config_};
  BlockCacheSetup blocks_{config_};
  const xseg::Segment* segment_ = nullptr;
  FlushTracker flushes_;
  bool has_next_ = false;  // Whether a store or a proxy is behind this cache.
};

}  // namespace
}  // namespace cached

int main(int argc, char** argv) {
  return xseg::run<cached::Program>(cached::manifest(), argc, argv);
}
