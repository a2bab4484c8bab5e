#pragma once

#include "peers/cached/blocks/block_cache.hpp"
#include "xtypes/xworkq.hpp"

namespace cached {

using xtypes::Span;

// One thread's part of the block cache: its objects, their buckets, and their eviction. No call
// waits or does I/O.
//
// `put_clean` and `put_dirty` may evict any object that has no dirty bucket, and an Object is
// destroyed with its last bucket. So a job must not keep an Object across a wait, unless it knows
// that the object stays dirty.
class BlockCacheShard {
 public:
  // Adopts the thread's recovered objects. The shard keeps `port_dirty_bytes`, which tools and the
  // supervisor read, up to date.
  BlockCacheShard(BlockCache& cache, unsigned thread, std::atomic<uint64_t>& port_dirty_bytes);

  // Sets the time, and drops all clean buckets if the file has a new epoch.
  void begin_batch(xseg::Seconds now);
  uint32_t epoch() const { return file_.header().epoch.load(std::memory_order_relaxed); }
  // Evicts down to the thread's fair share, if another thread is short.
  void release_excess();

  // Returns null if the object is not cached.
  Object* find(std::string_view name) {
    Object*& recent = recent_of(name);
    if (recent != nullptr && recent->name == name) return recent;
    const std::optional<uint32_t> number = cache_.object_index.find(name);
    return number ? recent = cache_.objects[*number].get() : nullptr;
  }
  // Starts loading the first bucket of each request into the CPU's cache.
  void prefetch(std::span<const xseg::Request> requests);
  // Returns a block's bytes and marks it as used, or returns null if it is not cached.
  const char* read(Object& object, uint64_t index) const {
    if (!object.at(index)) return nullptr;
    Object::Entry& entry = object.entries[index];
    entry.is_used = true;
    object.is_used = true;
    return file_.bytes(entry.bucket);
  }

  // Caches a whole block that is not cached yet, with bytes that the store had in `epoch`. Does
  // nothing if the epoch has changed since, or if there is no space.
  void put_clean(std::string_view name, uint64_t index, const char* bytes, uint32_t epoch) {
    if (epoch == epoch_) put(name, index, bytes, {epoch_, 0});
  }
  // Caches a whole block that is not cached yet, as dirty. Returns its object, or null if there is
  // no space. See BucketState for `dirty_end`.
  Object* put_dirty(std::string_view name, uint64_t index, const char* bytes, size_t dirty_end) {
    return put(name, index, bytes, {epoch_, static_cast<uint32_t>(dirty_end)});
  }
  // Marks a cached block as dirty, and returns its bytes for the caller to change. `dirty_end` is
  // where that write ends within the block.
  char* make_dirty(Object& object, uint64_t index, size_t dirty_end);
  // These two destroy the object if it has no bucket left. `span` is in blocks.
  void drop_clean(Object& object, Span span = {});
  void drop_all(Object& object);

  // The offset in the object at which the furthest unflushed write ends, or zero.
  uint64_t dirty_end(const Object& object) const;
  size_t dirty_end(Object::Entry entry) const { return file_.record(entry.bucket).state.dirty_end; }
  // The objects that have dirty buckets, oldest first.
  xtypes::IntrusiveList<Object, WithDirty>& dirty_objects() { return with_dirty_; }
  // Moves the object to the end of `dirty_objects`.
  void reset_dirty_age(Object& object);
  // If the flush `is_durable`, the buckets that have not changed since it sent them become clean.
  void finish_flush(Object& object, bool is_durable);
  // Whether the dirty buckets or objects exceed --dirty-share.
  bool is_too_dirty() const;

  size_t objects() const { return objects_; }
  size_t buckets() const { return buckets_.held(); }
  uint64_t evicted_buckets() const { return evicted_buckets_; }

 private:
  Object*& recent_of(std::string_view name) {
    return recent_[cache_.object_index.hash(name) % recent_.size()];
  }
  Object* put(std::string_view name, uint64_t index, const char* bytes, BucketState state);
  Object* add_object(std::string_view name);
  void adjust_counts(Object& object, int clean, int dirty);
  void drop(Object& object, Object::Entry& entry);
  void remove_if_empty(Object& object);
  Object& next_to_evict();
  // Each evicts at least one bucket or object, or returns false.
  bool evict_buckets();
  bool evict_object();

  BlockCache& cache_;
  BucketFile& file_;
  std::atomic<uint64_t>& port_dirty_bytes_;
  FreeList::Share buckets_;
  FreeList::Share numbers_;
  xtypes::IntrusiveList<Object, WithClean> with_clean_;  // Eviction cycles through these.
  xtypes::IntrusiveList<Object, WithDirty> with_dirty_;
  // Recently found objects, by hash. A hit avoids the object index, whose lock all threads share.
  std::array<Object*, 4096> recent_{};
  std::vector<const Object::Entry*> prefetched_;  // Used only within `prefetch`.
  size_t objects_ = 0;
  size_t dirty_buckets_ = 0;
  size_t dirty_objects_ = 0;
  uint64_t evicted_buckets_ = 0;
  uint32_t epoch_;
  xseg::Seconds now_ = 0;
};

}  // namespace cached
