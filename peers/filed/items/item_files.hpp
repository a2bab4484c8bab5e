#pragma once

#include <mutex>
#include <vector>

#include "peers/filed/disk_quota.hpp"
#include "peers/filed/store_folder.hpp"

namespace filed {

// The start of an item's file. The item's CAS follows if `has_own_cas` is set, and then its key and
// its value. Superblock::kVersion covers this format.
struct ItemHeader {
  uint64_t checksum = 0;  // Of the rest of the file.
  // Increases with each store of any item, so one number tells which items a `flush_all` covers. It
  // is also the item's CAS, unless a client has chosen another.
  uint64_t sequence = 0;
  uint32_t flags = 0;
  xseg::Seconds expiry = xseg::kNever;
  xseg::Seconds written = 0;
  uint8_t marks = 0;
  uint8_t key_size = 0;
  uint8_t has_own_cas = 0;
  uint8_t unused = 0;
};
static_assert(sizeof(ItemHeader) == 32);

// The store's folder `items`, which has one file for each item. A change replaces the whole file,
// by a rename. A file's name is the 128-bit XXH3 of its key in hexadecimal, and the hash's first
// bits choose one of 64 subfolders.
//
// Any thread may call, and calls block. `load`, `save` and `remove` need the path's lock.
class ItemFiles {
 public:
  static constexpr unsigned kFolders = 64;

  // Where an item's file is, or would be.
  struct Path {
    unsigned folder;
    std::string name;
  };

  struct Item {
    ItemHeader header;
    uint64_t cas = 0;
    std::string file;  // The whole file, which `value` points into.
    std::string_view value;
  };

  // With `syncs` false, nothing is ever synced. Throws xseg::Error.
  ItemFiles(StoreFolder& root, DiskQuota& quota, bool syncs);

  static Path path_of(std::string_view key);
  std::vector<Path> paths_in(unsigned folder) const;
  std::mutex& lock_of(const Path& path);

  // These three return kNotFound if there is no file. `load` also does for a damaged file, which it
  // removes.
  Status load(const Path& path, std::string_view key, Item& item);
  Status load_header(const Path& path, ItemHeader& header) const;
  Status remove(const Path& path);
  // When the file was last replaced, or zero if there is none.
  int64_t modified_ns(const Path& path) const;

  // How much more of the quota the item would use if it were saved with these sizes.
  int64_t growth_for(const Path& path, const ItemHeader& header, size_t key_and_value) const;
  // Writes the item's file. The caller has reserved its `growth_for`.
  Status save(const Path& path, ItemHeader header, uint64_t cas, std::string_view key,
              std::string_view value);
  // Makes the saves and removals in the path's subfolder durable.
  Status sync(const Path& path) const;

 private:
  int64_t cost_of(const Path& path) const;

  StoreFolder& root_;
  DiskQuota& quota_;
  bool syncs_;
  std::vector<xseg::Fd> folders_;
  std::array<std::mutex, 1024> locks_;
};

}  // namespace filed
