#pragma once

#include <deque>
#include <memory>

#include "peers/cached/objects/bucket_file.hpp"
#include "peers/cached/objects/catalog.hpp"
#include "peers/cached/objects/spares.hpp"
#include "xseg/loop.hpp"
#include "xtypes/intrusive_list.hpp"

namespace cached {

struct WithClean;
struct WithDirty;

// What the process knows of a cached object. It has at least one bucket, and only one thread
// touches it.
struct Object : xtypes::ListHook<WithClean>, xtypes::ListHook<WithDirty> {
  struct Entry {
    static constexpr uint32_t kNone = Shape::kMostBuckets;

    explicit operator bool() const { return bucket != kNone; }

    uint32_t bucket : 29 = kNone;
    uint32_t is_dirty : 1 = 0;
    uint32_t is_sent : 1 = 0;  // The flush that is in flight has its bytes as they are now.
    uint32_t is_used : 1 = 0;  // Since eviction last came by.
  };

  Entry at(uint64_t index) const { return index < entries.size() ? entries[index] : Entry{}; }

  std::string name;
  std::vector<Entry> entries;  // By index, up to the highest that it has had.
  uint32_t number = 0;
  uint32_t clean = 0;
  uint32_t dirty = 0;
  xseg::Seconds dirty_since = 0;
  unsigned thread = 0;
  bool is_used = false;  // Since eviction last came by.
};

// One thread asks another to flush an object, or all that it has if there is no name.
struct FlushErrand {
  FlushErrand(std::string_view object, xseg::Loop& from) : name(object), asker(from) {}

  std::string name;
  xseg::Loop& asker;
  std::atomic<xseg::Status> status{xseg::Status::kPending};
};

// What the threads of the object cache have in common.
struct Depot {
  struct Settings {
    std::chrono::microseconds dirty_age{};
    unsigned dirty_percent = 0;
    bool may_write_back = true;  // The file outlives the process.
  };

  struct Mailbox {
    xseg::Loop* loop = nullptr;
    std::mutex mutex;
    std::vector<std::shared_ptr<FlushErrand>> errands;
    std::atomic<bool> has_errands{false};
  };

  // Recovers what is in the file, which is acquired. `thread_of` says which thread gets an object's
  // requests.
  Depot(BucketFile& bucket_file, const Settings& own_settings, unsigned threads,
        std::function<unsigned(std::string_view name)> own_thread_of);

  BucketFile& file;
  Settings settings;
  std::function<unsigned(std::string_view name)> thread_of;
  Catalog catalog;
  std::vector<std::unique_ptr<Object>> objects;  // By number.
  Spares spare_buckets;
  Spares spare_objects;
  std::deque<Mailbox> mailboxes;  // By thread.
};

}  // namespace cached
