#pragma once

#include <map>
#include <optional>
#include <set>

#include "xseg/segment.hpp"

namespace skerry {

// Keeps each file of a segment open. So a removal by another program can be noticed, and the data
// in the file outlives both its name and the peer that uses it. Failures throw xseg::Error.
class HeldFiles {
 public:
  // Opens the files that are new, and closes those that a peer has removed. If the server has lost
  // its folder, or a file that it needs, the result is that path.
  std::optional<std::string> refresh(const xseg::Segment& segment);

  // Closes all but what a stop would have left in the folder: dirty data with the file that names
  // its store, and the `lasting` files.
  void keep_leftovers(const std::vector<std::string>& lasting);
  bool has_dirty_data() const;
  // Puts those that are missing back into the folder of this segment name, which it makes if need
  // be, and holds the copies instead. Nobody may own that name. It needs no more room than they
  // have now.
  void restore(const std::string& segment);

 private:
  void hold_new_files(const xseg::Directory& directory);

  // By name. They are O_PATH descriptors, which hold no lock and work for sockets too.
  std::map<std::string, xseg::Fd> files_;
  std::set<std::string> doorbells_;  // They hold no data, and no peer ever removes one.
};

}  // namespace skerry
