#pragma once

#include <mutex>
#include <vector>

#include "peers/filed/root.hpp"
#include "peers/filed/space.hpp"

namespace filed {

// Opens an item's file. Then come the item's CAS if `has_own_cas`, its key and its value. The
// ledger's version covers it.
struct ItemHeader {
  uint64_t checksum = 0;  // Of the rest of the file.
  // It grows with each store, so a flush can name the items before it. It is also the item's CAS,
  // unless a client has chosen another.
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

// The folder `items`, with a file for each item, which is replaced whole at each change. A file's
// name is the 128-bit XXH3 of its key, in hexadecimal, and its first bits choose one of 64 folders.
//
// Any thread may call, and calls block. One on a Place needs that place's lock.
class ItemFiles {
 public:
  static constexpr unsigned kFolders = 64;

  struct Place {
    unsigned folder;
    std::string name;
  };

  struct Item {
    ItemHeader header;
    uint64_t cas = 0;
    std::string file;
    std::string_view value;
  };

  // Throws xseg::Error.
  ItemFiles(Root& root, Space& space, bool syncs);

  static Place place_of(std::string_view key);
  std::vector<Place> places_in(unsigned folder) const;
  std::mutex& lock_of(const Place& place);

  // These are kNotFound where there is no file. For `load`, so is one that is damaged.
  Status load(const Place& place, std::string_view key, Item& item);
  Status load_header(const Place& place, ItemHeader& header) const;
  Status remove(const Place& place);
  // When the file was last replaced, in nanoseconds, or zero if there is none.
  int64_t time_of(const Place& place) const;

  // By how much the Space would grow.
  int64_t growth_for(const Place& place, const ItemHeader& header, size_t key_and_value) const;
  Status save(const Place& place, ItemHeader header, uint64_t cas, std::string_view key,
              std::string_view value);
  // Makes saves and removals durable. It needs no lock.
  Status sync(const Place& place) const;

 private:
  int64_t cost_of(const Place& place) const;

  Root& root_;
  Space& space_;
  bool syncs_;
  std::vector<xseg::Fd> folders_;
  std::array<std::mutex, 1024> locks_;
};

}  // namespace filed
