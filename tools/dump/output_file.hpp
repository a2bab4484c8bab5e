#pragma once

#include "tools/transfer/signal_waiter.hpp"

namespace skerry::transfer {

// Where a dump goes: standard output if the path is "-", a FIFO or device, or a regular file. A
// regular file is written under a temporary name, and replaces the one at `path` only in `commit`.
// Methods throw xseg::Error.
class OutputFile {
 public:
  // Waits until a FIFO has a reader. It refuses a terminal, and the file that standard error is.
  OutputFile(const std::string& path, SignalWaiter& waiter);
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;
  // Removes the temporary file, unless it was committed.
  ~OutputFile();

  const std::string& name() const { return name_; }
  bool is_standard_output() const { return is_standard_output_; }
  // Whether nothing at `path` has changed yet.
  bool is_untouched() const { return !temporary_path_.empty(); }

  void write(std::string_view bytes);
  // Syncs a regular file, and gives it its name.
  void commit();

 private:
  void open_stream(const std::string& path, bool is_fifo);
  void create_temporary(const std::string& path);

  SignalWaiter& waiter_;
  std::string name_;
  xseg::Fd fd_;
  bool is_standard_output_ = false;
  bool is_regular_ = true;
  std::string final_path_;
  std::string temporary_path_;
};

}  // namespace skerry::transfer
