#pragma once

#include <memory>
#include <string>
#include <thread>

#include "peers/common/items/cache_file.hpp"
#include "xseg/os/placement.hpp"
#include "xseg/state_file.hpp"
#include "xtypes/xcache.hpp"

namespace cached {

// The next three functions change the header's OpenState, which peers/common/items/cache_file.hpp
// explains. Only the process that holds the file's lock may call them. `memory` maps the whole
// file. They throw xseg::Error.

// If the file was closed, reads all of it and drops what is damaged. Returns whether anything was.
// Call it on a file that holds a cache, before `mark_in_use`.
bool repair_if_closed(std::span<std::byte> memory, xtypes::Hasher hasher);
// Durably marks the file as in use in this boot. Call it before opening the cache, and after
// discarding contents that are not to be kept.
void mark_in_use(int fd, std::span<std::byte> memory);
// Adds checksums, syncs the file, and then marks it as closed. Nothing may change it afterwards.
void mark_closed(int fd, std::span<std::byte> memory);

// Owns the file of a port's items for one run. The file passes from run to run by a lock on its
// first byte. Call the constructor, `acquire` and `close` in that order. The first two throw
// xseg::Error.
class ItemsFile {
 public:
  struct Options {
    std::string name;  // For messages.
    size_t bytes;
    bool starts_empty;
    xtypes::Xcache::Options cache;
    xseg::Placement placement{};
    bool is_persistent = false;  // The file outlives the segment, as one on a disk always does.
  };

  // Maps the file, and throws if `acquire` would refuse it. This changes nothing, so another run
  // may still be serving from the file.
  ItemsFile(xseg::Fd fd, Options options);

  // Waits for the lock, and then recovers the cache in the file or makes an empty one. Drops and
  // logs whatever was damaged while the file was closed.
  xtypes::Xcache& acquire();
  // Releases the lock, and marks a file that outlives the segment as closed. Call it once no thread
  // uses the cache. A failure is only logged.
  void close();

 private:
  items::CacheFileContents examine() const;
  void close_cleanly() const;
  // Takes the file's page faults, and spreads its pages over the threads' NUMA nodes.
  void prefault(const std::stop_token& stop) const;

  Options options_;
  xseg::StateFile file_;
  std::unique_ptr<xtypes::Xcache> cache_;
  std::jthread prefaulter_;
};

}  // namespace cached
