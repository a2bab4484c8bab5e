#pragma once

#include <climits>
#include <memory>
#include <thread>

#include <fmt/format.h>

#include "peers/cached/blocks/block_cache.hpp"
#include "xseg/command_line.hpp"
#include "xseg/run.hpp"

namespace cached {

// Reads the block cache's settings, and owns its file and its BlockCache for one run. Call `open`,
// `acquire` and `close` from the xseg::Program methods of the same names, even in a run that has no
// block cache. The first two throw xseg::Error.
class BlockCacheSetup {
 public:
  // `config` must outlive this object.
  explicit BlockCacheSetup(const xseg::Config& config) : config_(config) {}

  // The sizes that the flags ask for. Throws xseg::UsageError if they do not go together.
  Shape shape() const {
    constexpr uint64_t kMaxPerObject = 1 << 16;
    if (bucket_bytes_ > object_bytes_ || object_bytes_ / bucket_bytes_ > kMaxPerObject) {
      throw xseg::UsageError(fmt::format(
          "an object has 1 to {} buckets, so --object-size {} does not go with --bucket-size {}",
          kMaxPerObject, xseg::size_text(object_bytes_), xseg::size_text(bucket_bytes_)));
    }
    const uint64_t buckets = pool_bytes_ / bucket_bytes_;
    if (buckets > Shape::kMaxBuckets) {
      throw xseg::UsageError(
          fmt::format("the pool has at most {} buckets. Raise --bucket-size.", Shape::kMaxBuckets));
    }
    if (pool_bytes_ == 0 && policy_ == WritePolicy::kBack)
      throw xseg::UsageError("--write-policy writeback needs some --object-memory");
    const uint64_t objects = objects_ != 0 ? objects_ : std::max<uint64_t>(buckets / 16, 1024);
    return {.buckets_per_object = object_bytes_ / bucket_bytes_,
            .bucket_bytes = bucket_bytes_,
            .buckets = static_cast<uint32_t>(buckets),
            .objects = static_cast<uint32_t>(std::min(objects, buckets))};
  }

  // Maps the bucket file. This changes nothing that a run which is still serving relies on.
  void open(xseg::Segment& segment, const xseg::PortSettings& port, bool has_store) {
    segment_ = &segment;
    threads_ = port.threads;
    name_ = port.name + ".buckets";
    if (!has_store || pool_bytes_ == 0) return check_is_clean();
    const xseg::Directory& directory = segment.directory();
    if (file_to_flush_.empty()) {
      const std::string path = directory.path(name_);
      if (directory.has_file(name_))
        BucketFile::check_shape(directory.open_file(name_).get(), shape(), path);
      file_.emplace(segment.provide_file(name_, BucketFile::bytes_for(shape())), shape(), path);
    } else {
      name_ = file_to_flush_;
      xseg::Directory::check_name("file", name_, NAME_MAX);
      const Shape found =
          BucketFile::shape_of(directory.open_file(name_).get(), directory.path(name_));
      file_.emplace(directory.open_file(name_), found, directory.path(name_));
    }
    settings_.may_write_back = directory.has_file(name_);
    if (policy_ != WritePolicy::kBack || settings_.may_write_back) return;
    throw xseg::Error(fmt::format(
        "write-back needs {} MiB in /dev/shm, which has {} MiB free. Lower --object-memory or -m, "
        "or enlarge /dev/shm.",
        (file_->memory().size() >> 20) + 5, directory.free_bytes() >> 20));
  }

  // Waits for the file's lock, and recovers the cache. A run with no
  // block cache removes the file instead, since its writes would make the buckets stale.
  void acquire() {
    if (!file_) {
      check_is_clean();
      return segment_->directory().remove_file(name_);
    }
    file_->acquire_and_format(segment_->control().hash_seed, policy_);
    if (starts_empty_) file_->invalidate_clean_buckets();
    prefaulter_ = std::jthread([this](const std::stop_token& stop) {
      xseg::prefault_on_nodes(file_->memory(), {}, stop);
    });
    cache_ = std::make_unique<BlockCache>(
        *file_, settings_, threads_,
        [this](std::string_view name) { return xseg::thread_for(segment_->hash(name), threads_); });
  }

  void close() {
    if (!file_) return;
    prefaulter_ = {};
    if (!file_to_flush_.empty() && file_->header().start.dirty_bytes == 0)
      segment_->directory().remove_file(name_);
    file_->release();
  }

  // Valid after `open`.
  bool is_enabled() const { return file_.has_value(); }
  // Valid after `acquire`, if the cache is enabled.
  BlockCache& cache() { return *cache_; }

 private:
  void check_is_clean() const {
    if (std::ranges::count(segment_->directory().dirty_files(), name_) == 0) return;
    throw xseg::Error("this port holds dirty data. Give it the --object-memory that it had.");
  }

  const xseg::Config& config_;
  uint64_t pool_bytes_ = config_.number("object-memory") << 20;
  uint32_t object_bytes_ = config_.number<uint32_t>("object-size");
  uint32_t bucket_bytes_ = config_.number<uint32_t>("bucket-size");
  uint64_t objects_ = config_.number("max-objects");  // Zero if it was not given.
  WritePolicy policy_ = config_.choice<WritePolicy>("write-policy");
  BlockCache::Settings settings_{config_.duration("dirty-age"),
                                 config_.number<unsigned>("dirty-share")};
  std::string file_to_flush_ = config_.text("flush-file");
  bool starts_empty_ = config_.has("start-empty");

  xseg::Segment* segment_ = nullptr;
  unsigned threads_ = 0;
  std::string name_;  // Of the bucket file, in the segment's folder.
  std::optional<BucketFile> file_;
  std::unique_ptr<BlockCache> cache_;
  std::jthread prefaulter_;
};

}  // namespace cached
