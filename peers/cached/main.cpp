// skerry-cached: holds the items.

#include <CLI/App.hpp>
#include <fmt/format.h>

#include "peers/cached/cached.hpp"
#include "peers/cached/items_file.hpp"
#include "peers/common/items/settings.hpp"
#include "xseg/run.hpp"

namespace cached {
namespace {

class Program : public xseg::Program {
 public:
  void add_flags(CLI::App& app) override {
    items::add_memory_flag(app, memory_mib_);
    items::add_largest_value_flag(app, largest_value_);
    app.add_flag("--disable-evictions", never_evicts_, "Refuse a store that does not fit");
    app.add_flag("--disable-cas", hides_cas_, "Show every CAS as zero");
    app.add_flag("--start-empty", starts_empty_, "Discard what is in the file of items");
  }

  void check(const xseg::PortSettings& settings) override {
    if (!settings.next.empty()) throw xseg::Error("cached ends a pipeline. Leave out --next.");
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
    const std::string name = items::file_of(settings.name);
    if (segment.directory().has_file(name)) check_size(segment.open_file(name));
    // The clock keeps CAS values from repeating even when the file is new.
    file_.emplace(
        segment.provide_file(name, memory_bytes()),
        ItemsFile::Options{.name = segment.directory().path(name),
                           .bytes = memory_bytes(),
                           .starts_empty = starts_empty_,
                           .cache = {.hasher = {xseg::hash_key, segment.control().hash_seed},
                                     .writers = settings.threads,
                                     .first_cas = static_cast<uint64_t>(segment.now_ns()),
                                     .evicts = !never_evicts_},
                           .placement = settings.placement});
    xseg::PortDescription description{.kind = "cached",
                                      .lane_choice = xseg::LaneChoice::kByKey,
                                      .partitions = xtypes::Geometry::of(memory_bytes()).shards,
                                      .traits = xseg::kHoldsState | xseg::kEndsRoute,
                                      .gauges = UINT64_MAX};
    for (const auto& field : xtypes::kCacheStatFields)
      description.counters.emplace_back(field.name);
    return description;
  }

  void acquire() override {
    cache_ = &file_->acquire();
    // The limit was set for the last run's -I and -t.
    cache_->set_limit(std::max(cache_->limit(), cache_->lowest_limit(largest_value_)));
  }

  void close() override {
    if (file_) file_->close();
  }

  std::unique_ptr<xseg::Peer> make_peer(unsigned thread) override {
    return std::make_unique<Cached>(Store{*cache_, largest_value_, !hides_cas_, !never_evicts_},
                                    thread);
  }

 private:
  size_t memory_bytes() const { return memory_mib_ << 20; }

  void check_size(const xseg::Fd& file) const {
    const auto size = static_cast<size_t>(::lseek(file.get(), 0, SEEK_END));
    if (size == 0 || size == memory_bytes()) return;
    throw xseg::Error(fmt::format(
        "this port has items that were stored with -m {0}, not -m {1}. Give -m {0}, or choose "
        "another --port.",
        size >> 20, memory_mib_));
  }

  size_t memory_mib_ = items::kDefaultMemoryMib;
  size_t largest_value_ = items::kDefaultLargestValue;
  bool never_evicts_ = false;
  bool hides_cas_ = false;
  bool starts_empty_ = false;
  std::optional<ItemsFile> file_;
  xtypes::Xcache* cache_ = nullptr;
};

}  // namespace
}  // namespace cached

int main(int argc, char** argv) {
  cached::Program program;
  return xseg::run(program, argc, argv);
}
