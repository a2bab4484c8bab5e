#pragma once

#include <map>
#include <optional>
#include <set>

#include "xseg/segment.hpp"

namespace skerry {

// Detects that another program has removed a segment's files, and restores those that must not be
// lost. It keeps every file open, so a file's data survives both the removal and the death of the
// peer that uses it. Failures throw xseg::Error.
class SegmentWatcher {
 public:
  // Opens new files, and closes those that a peer has removed on purpose. If the folder or a file
  // that the server needs is gone, returns its path.
  std::optional<std::string> refresh(const xseg::Segment& segment);

  // Closes every file but those that survive a normal stop: files with dirty data, the file that
  // names their store, and the `lasting` files.
  void keep_only_persistent(const std::vector<std::string>& lasting);
  bool has_dirty_data() const;
  // Copies each open file that is missing back into the segment's folder, and creates the folder if
  // necessary. No process may own the segment. The copy needs no extra space in /dev/shm.
  void restore(const std::string& segment);

 private:
  void open_new_files(const xseg::Directory& directory);

  // By name. These are O_PATH descriptors, which hold no lock and work for sockets too.
  std::map<std::string, xseg::Fd> files_;
  // Only the names of the FIFOs are kept: they hold no data, and no peer ever removes one.
  std::set<std::string> doorbells_;
};

}  // namespace skerry
