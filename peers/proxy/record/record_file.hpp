#pragma once

#include <optional>

#include "xseg/segment.hpp"
#include "xseg/state_file.hpp"

namespace proxy {

// Opens, locks and releases the file of a port's record. Call the methods in the order below. All
// but `close` may throw xseg::Error.
class RecordFile {
 public:
  // Opens or creates the file with at least `page_bytes` for invalidations, and never shrinks it.
  // It converts a file of version 1, refuses any other that `acquire` could not use, and changes
  // nothing that another run relies on.
  RecordFile(const xseg::Segment& segment, const std::string& port, size_t page_bytes);

  // Waits for the lock, and returns the record's memory, which is all zeros if it is new.
  std::span<std::byte> acquire();
  // Releases the lock, and removes the file unless it `is_needed`.
  void close(bool is_needed);

 private:
  void open();
  void convert_from_version1() const;
  xseg::StateFile provide(const std::string& name, uint32_t version, size_t bytes) const;

  const xseg::Segment& segment_;
  const xseg::Directory& directory_ = segment_.directory();
  std::string name_;
  size_t bytes_;
  std::optional<xseg::StateFile> file_;
};

}  // namespace proxy
