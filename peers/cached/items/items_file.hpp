#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "peers/cached/items/file_pages.hpp"
#include "peers/common/items/cache_file.hpp"
#include "xseg/os/placement.hpp"
#include "xseg/state_file.hpp"
#include "xtypes/xcache.hpp"

namespace cached {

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

  // Runs a function while no other thread or process relies on the cache's geometry.
  using RunAlone = std::function<void(const std::function<void()>&)>;

  // Examines the file, and throws if `acquire` would refuse it. This changes nothing, so another
  // run may still be serving from the file.
  ItemsFile(xseg::Fd fd, Options options);

  // Waits for the lock, and then recovers the cache in the file or makes an empty one. Drops and
  // logs whatever was damaged while the file was closed. If `bytes` differs from last time, it
  // becomes the limit. Most pages are left for Xcache::adjust_pages to reserve.
  xtypes::Xcache& acquire();
  // Sets the cache's limit, and grows the file and the cache if need be. Throws xseg::Error, and
  // then changes nothing. Call it from the thread that calls Xcache::adjust_pages.
  void set_limit(size_t bytes, const RunAlone& run_alone);
  // See FilePages. Call it from that same thread.
  void prefault(const std::stop_token& stop) const { pages_->prefault_existing(stop); }
  // Releases the lock, and marks a file that outlives the segment as closed. Call it once no thread
  // uses the cache. A failure is only logged.
  void close();

 private:
  items::CacheFileContents examine() const;
  void check_room(size_t bytes) const;
  void map(xtypes::Geometry geometry);
  void prepare_to_format();
  void grow(size_t bytes, const RunAlone& run_alone);
  void close_cleanly() const;

  Options options_;
  xseg::StateFile file_;
  std::optional<FilePages> pages_;
  std::unique_ptr<xtypes::Xcache> cache_;
};

}  // namespace cached
