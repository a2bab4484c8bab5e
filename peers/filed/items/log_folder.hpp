#pragma once

// All that the log asks of a file system. Tests put a simulated one behind it. A call that fails
// returns kNoSpace or kStoreError, and has logged the cause.

#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "xseg/command.hpp"

namespace filed {

using xseg::Status;

// An open file. A power cut may undo any part of the changes since its last `sync`.
class LogFile {
 public:
  virtual ~LogFile() = default;

  virtual Status size(uint64_t& bytes) = 0;
  // Bytes past the end of the file read as zeros.
  virtual Status read(uint64_t offset, std::span<char> into) = 0;
  // Starts to fetch a range that is about to be read.
  virtual void read_ahead(uint64_t offset, size_t bytes) = 0;
  // A write that fails may have written some of the bytes.
  virtual Status write(uint64_t offset, std::string_view bytes) = 0;
  virtual Status truncate(uint64_t bytes) = 0;
  // Gives the file disk space for its first `bytes`.
  virtual Status allocate(uint64_t bytes) = 0;
  virtual Status sync() = 0;
};

// A folder of files. A power cut may undo the changes to names since its last `sync`.
class LogFolder {
 public:
  virtual ~LogFolder() = default;

  virtual Status list(std::vector<std::string>& names) = 0;
  // Opens a file, and makes it if it is missing.
  virtual Status open(const std::string& name, std::unique_ptr<LogFile>& file) = 0;
  // Succeeds too if there is no such file.
  virtual Status remove(const std::string& name) = 0;
  virtual Status rename(const std::string& from, const std::string& to) = 0;
  virtual Status sync() = 0;
};

}  // namespace filed
