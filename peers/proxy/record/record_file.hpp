#pragma once

#include <optional>

#include "xseg/state_file.hpp"

namespace proxy {

// One run's hold on the file of a port's record. The calls come in this order, and all but the last
// may throw xseg::Error.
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
  void convert_from_version1() const;
  xseg::StateFile provide(const std::string& name, uint32_t version, size_t bytes) const;

  const xseg::Directory& directory_;
  std::string name_;
  size_t bytes_;
  std::optional<xseg::StateFile> file_;
};

}  // namespace proxy
