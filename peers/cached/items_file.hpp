#pragma once

#include <memory>
#include <string>
#include <thread>

#include "peers/common/items/cache_file.hpp"
#include "xseg/os/placement.hpp"
#include "xseg/state_file.hpp"
#include "xtypes/xcache.hpp"

namespace cached {

// One run's hold on the file of a port's items, which passes from run to run by a lock on its first
// byte. The calls come in this order, and all but the last may throw xseg::Error.
class ItemsFile {
 public:
  struct Options {
    std::string name;  // For messages.
    size_t bytes;
    bool starts_empty;
    xtypes::Xcache::Options cache;  // Its zones follow from the placement.
    xseg::Placement placement{};
    bool is_persistent = false;  // It outlives the segment. A file on a disk always does.
  };

  // Refuses a file that `acquire` would. It changes nothing, so another run may still be serving.
  ItemsFile(xseg::Fd fd, Options options);

  // Waits for the lock, and then recovers the cache that is there or makes an empty one. It logs
  // and drops what was damaged while the file was closed.
  xtypes::Xcache& acquire();
  // Once no thread uses the cache. A failure here is only logged.
  void close();

 private:
  items::CacheFileContents examine() const;
  void close_cleanly() const;
  void bring_in(const std::stop_token& stop) const;

  Options options_;
  xseg::StateFile file_;
  std::vector<std::vector<unsigned>> nodes_of_zone_;
  std::unique_ptr<xtypes::Xcache> cache_;
  std::jthread background_;
};

}  // namespace cached
