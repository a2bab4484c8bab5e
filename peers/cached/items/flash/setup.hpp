#pragma once

#include "peers/cached/items/flash/flash_server.hpp"
#include "peers/common/storage/settings.hpp"
#include "xseg/log.hpp"
#include "xseg/run.hpp"

namespace cached {

// Reads the flash tier's settings, and owns the tier for one run. Methods throw xseg::Error.
class FlashSetup {
 public:
  // `config` must outlive this object.
  explicit FlashSetup(const xseg::Config& config) : config_(config) {}

  bool is_enabled() const { return config_.has("ext_path"); }

  void check(const xseg::PortSettings& port, size_t for_reserves) const {
    if (!is_enabled()) return;
    if (port.next.empty())
      throw xseg::UsageError(
          "-o ext_path needs a --next: a skerry-filed with the same -o ext_path");
    const size_t memory_bytes = config_.number("memory-limit") << 20;
    shape_for(port.threads, xtypes::Geometry::of(memory_bytes).slab_bytes())
        .check(memory_bytes, for_reserves);
  }

  // cached originates the reads and writes of the files.
  void describe(xseg::PortDescription& description) const {
    description.largest_value = std::max(
        storage::kBytesInFlight,
        FlashEntry::bytes_of_class(FlashEntry::class_for(item_log::kLongestHead + largest_value_)));
    description.request_timeout = config_.duration("flash-timeout");
  }

  // Returns the tier, or null. A run with none drops what an earlier run left, which would go
  // stale.
  FlashTier* acquire(xtypes::Xcache& cache, xseg::Seconds now) {
    if (is_enabled()) {
      return &tier_.emplace(cache, shape_for(cache.writers(), cache.slab_bytes()),
                            config_.number("ext_item_size"), now);
    }
    if (!cache.lent_slabs().empty())
      xseg::log(xseg::Level::kWarning, "the items on flash are dropped: there is no -o ext_path");
    cache.take_all_back();
    return nullptr;
  }

  std::unique_ptr<xseg::Peer> make_server(const SharedItems& items, unsigned thread) {
    return std::make_unique<FlashServer>(items, loops_, thread);
  }

 private:
  FlashShape shape_for(unsigned threads, size_t slab_bytes) const {
    return {flash::files_of(config_), largest_value_, threads, slab_bytes};
  }

  const xseg::Config& config_;
  size_t largest_value_ = config_.number("max-item-size");
  std::optional<FlashTier> tier_;
  std::vector<xseg::Loop*> loops_;
};

}  // namespace cached
