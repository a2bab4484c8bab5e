#pragma once

#include <optional>

#include "xseg/os/mapping.hpp"
#include "xseg/segment.hpp"

namespace proxy {

// One run's hold on the file of a port's record, which passes from run to run by a lock on its
// first byte. The calls come in this order, and all but the last may throw xseg::Error.
class RecordFile {
 public:
  // Refuses a file that `acquire` would. It changes nothing that another run relies on, and a file
  // that has more than `page_bytes` for debts keeps them. A file of version 1 is converted.
  RecordFile(const xseg::Directory& directory, const std::string& port, size_t page_bytes);

  // Waits for the lock. The memory is all zeroes if the record is new.
  std::span<std::byte> acquire();
  void close(bool is_needed);

 private:
  void open();
  void convert_from_version1();
  void reserve(const xseg::Fd& fd, const std::string& name, size_t bytes, bool is_new) const;

  const xseg::Directory& directory_;
  std::string name_;
  size_t bytes_;
  xseg::Fd fd_;
  std::optional<xseg::Mapping> mapping_;
  std::span<std::byte> memory_;
};

}  // namespace proxy
