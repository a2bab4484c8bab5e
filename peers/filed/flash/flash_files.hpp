#pragma once

#include "peers/common/flash/files.hpp"
#include "xseg/os/fd.hpp"

namespace filed {

// The open files of -o ext_path. What they hold has a meaning only to cached. Methods throw
// xseg::Error.
class FlashFiles {
 public:
  // Opens the files, or makes them. This changes none that exists.
  explicit FlashFiles(std::vector<flash::File> files);

  // Locks the files, and gives them their sizes. If another process has one, this fails, or with
  // `waits` it waits. A second call does nothing.
  void acquire(bool waits);
  // Unlocks the files. Nothing is ever synced, since cached takes a record that was lost for a
  // miss.
  void close() const;

  // Returns the descriptor of the file if it has `bytes` from that place on, and otherwise -1.
  int find(flash::Place place, uint64_t bytes) const;
  const std::string& path_of(flash::Place place) const { return files_[place.file].path; }
  // Returns a descriptor that holds a lock.
  int lock() const { return fds_.front().get(); }

 private:
  std::vector<flash::File> files_;
  std::vector<xseg::Fd> fds_;
  bool is_acquired_ = false;
};

}  // namespace filed
