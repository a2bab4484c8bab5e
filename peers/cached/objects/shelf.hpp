#pragma once

#include "peers/cached/objects/depot.hpp"
#include "xtypes/xworkq.hpp"

namespace cached {

using xtypes::Span;

// One thread's objects and their buckets. No call waits or does I/O.
//
// A call that takes a name may evict any object that has no dirty bucket, and an object ends with
// its last bucket. So a job keeps no Object across a wait, unless it knows that it stays dirty.
class Shelf {
 public:
  // `published` follows the number of dirty bytes.
  Shelf(Depot& depot, unsigned thread, std::atomic<uint64_t>& published);

  // Call this before each batch. It drops what a new epoch has made invalid.
  void keep_up(xseg::Seconds now);
  uint32_t epoch() const { return file_.header().epoch.load(std::memory_order_relaxed); }
  // Gives back what it holds beyond its share, if another thread is short.
  void share_out();

  Object* find(std::string_view name) {
    Object*& recent = recent_of(name);
    if (recent != nullptr && recent->name == name) return recent;
    const std::optional<uint32_t> number = depot_.catalog.find(name);
    return number ? recent = depot_.objects[*number].get() : nullptr;
  }
  // Starts loading what these requests will need first.
  void prefetch(std::span<const xseg::Request> requests);
  // Null unless the bucket is valid or dirty.
  const char* read(Object& object, uint64_t index) const {
    if (!object.at(index)) return nullptr;
    Object::Entry& entry = object.entries[index];
    entry.is_used = true;
    object.is_used = true;
    return file_.bytes(entry.bucket);
  }

  // Both fill a bucket that is invalid with a whole bucket's bytes, if there is room. The first
  // takes the store's bytes, as of `epoch`; the second returns the object, or null.
  void put_clean(std::string_view name, uint64_t index, const char* bytes, uint32_t epoch);
  Object* put_dirty(std::string_view name, uint64_t index, const char* bytes, size_t dirty_end);
  // Makes a bucket dirty, and gives its bytes to change. `dirty_end` is how far a write reaches.
  char* change(Object& object, uint64_t index, size_t dirty_end);
  void drop_clean(Object& object, Span span = {});
  void drop_all(Object& object);

  // The end of the furthest write that the store may lack.
  uint64_t dirty_end(const Object& object) const;
  size_t dirty_end(Object::Entry entry) const { return file_.record(entry.bucket).state.dirty_end; }
  const char* bytes_of(Object::Entry entry) const { return file_.bytes(entry.bucket); }
  // Oldest first.
  xtypes::IntrusiveList<Object, WithDirty>& dirty_objects() { return with_dirty_; }
  void make_youngest(Object& object);
  // Ends a flush. If it was durable, the buckets that it had are valid.
  void settle(Object& object, bool is_durable);
  bool is_too_dirty() const;

  size_t objects() const { return objects_; }
  size_t buckets() const { return buckets_.held(); }
  uint64_t evicted_buckets() const { return evicted_buckets_; }

 private:
  Object*& recent_of(std::string_view name) {
    return recent_[depot_.catalog.hash(name) % recent_.size()];
  }
  Object* put(std::string_view name, uint64_t index, const char* bytes, BucketState state);
  Object* add_object(std::string_view name);
  void count(Object& object, int clean, int dirty);
  void drop(Object& object, Object::Entry& entry);
  void end_if_empty(Object& object);
  Object& next_to_evict();
  bool evict_buckets();
  bool evict_object();

  Depot& depot_;
  BucketFile& file_;
  std::atomic<uint64_t>& published_;
  Spares::Share buckets_;
  Spares::Share numbers_;
  xtypes::IntrusiveList<Object, WithClean> with_clean_;  // Eviction goes round these.
  xtypes::IntrusiveList<Object, WithDirty> with_dirty_;
  // Objects that were found lately. It spares the catalog, whose lock all threads share.
  std::array<Object*, 4096> recent_{};
  std::vector<const Object::Entry*> wanted_;  // During `prefetch`.
  size_t objects_ = 0;
  size_t dirty_buckets_ = 0;
  size_t dirty_objects_ = 0;
  uint64_t evicted_buckets_ = 0;
  uint32_t epoch_;
  xseg::Seconds now_ = 0;
};

}  // namespace cached
