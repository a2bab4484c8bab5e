#pragma once

#include <deque>
#include <memory>

#include "peers/cached/blocks/bucket_file.hpp"
#include "peers/cached/blocks/free_list.hpp"
#include "peers/cached/blocks/object_index.hpp"
#include "xseg/loop.hpp"
#include "xtypes/intrusive_list.hpp"

namespace cached {

// Tags for a shard's two lists: the objects with clean buckets, and those with dirty ones.
struct WithClean;
struct WithDirty;

// A cached object and its table of buckets, in the process's own memory. An Object has at least one
// bucket, and only the thread that its name hashes to touches it.
struct Object : xtypes::ListHook<WithClean>, xtypes::ListHook<WithDirty> {
  // One block of the object. It converts to false if the block is not cached.
  struct Entry {
    static constexpr uint32_t kNone = Shape::kMaxBuckets;

    explicit operator bool() const { return bucket != kNone; }

    uint32_t bucket : 29 = kNone;
    uint32_t is_dirty : 1 = 0;
    uint32_t is_sent : 1 = 0;  // The flush in flight carries the bucket's current bytes.
    uint32_t is_used : 1 = 0;  // Accessed since eviction last visited it.
  };

  Object(std::string_view own_name, uint32_t own_number) : name(own_name), number(own_number) {}

  Entry at(uint64_t index) const { return index < entries.size() ? entries[index] : Entry{}; }
  // Records that `bucket` now holds the block at `index`.
  void attach(uint64_t index, uint32_t bucket, bool is_dirty) {
    if (index >= entries.size()) entries.resize(index + 1);
    entries[index] = {.bucket = bucket & Shape::kMaxBuckets, .is_dirty = is_dirty};
  }

  std::string name;
  std::vector<Entry> entries;  // By index, up to the highest block that was ever cached.
  uint32_t number;
  uint32_t clean = 0;  // Buckets.
  uint32_t dirty = 0;  // Buckets.
  xseg::Seconds dirty_since = 0;
  unsigned thread = 0;   // Set only by recovery, to hand the object to its shard.
  bool is_used = false;  // Accessed since eviction last visited it.
};

// Asks a thread to flush one of its objects, or all of them if `name` is empty. That thread sets
// `status` and wakes the requester's loop.
struct FlushRequest {
  FlushRequest(std::string_view object, xseg::Loop& from) : name(object), requester(from) {}

  std::string name;
  xseg::Loop& requester;
  std::atomic<xseg::Status> status{xseg::Status::kPending};
};

// The state that all threads of the block cache share: the file, the object index and the free
// lists. Each thread reaches it through a BlockCacheShard, which owns that thread's objects.
struct BlockCache {
  struct Settings {
    std::chrono::microseconds dirty_age{};
    unsigned dirty_percent = 0;
    bool may_write_back = true;  // The file is in /dev/shm, and so outlives the process.
  };

  // The FlushRequests that one thread has yet to start. `mutex` guards `requests`.
  struct FlushQueue {
    xseg::Loop* loop = nullptr;
    std::mutex mutex;
    std::vector<std::shared_ptr<FlushRequest>> requests;
    std::atomic<bool> has_requests{false};
  };

  // Rebuilds the objects and free lists from the file, whose lock the caller has acquired.
  // `thread_of_object` says which thread gets an object's requests. Throws xseg::Error if the file
  // is damaged.
  BlockCache(BucketFile& own_file, const Settings& own_settings, unsigned threads,
             std::function<unsigned(std::string_view name)> thread_of_object);

  BucketFile& file;
  Settings settings;
  std::function<unsigned(std::string_view name)> thread_of;
  ObjectIndex object_index;
  std::vector<std::unique_ptr<Object>> objects;  // By number.
  FreeList free_buckets;
  FreeList free_numbers;
  std::deque<FlushQueue> flush_queues;  // By thread.
};

}  // namespace cached
