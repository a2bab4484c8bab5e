#pragma once

#include <span>

#include "tools/transfer/signal_waiter.hpp"

namespace skerry::transfer {

// Where a dump comes from: a file, a FIFO, or standard input if the path is "-". Methods throw
// xseg::Error.
class InputFile {
 public:
  // It refuses a terminal.
  InputFile(const std::string& path, SignalWaiter& waiter);

  const std::string& name() const { return name_; }
  // Whether `read` would not wait.
  bool is_ready() const;
  // From 0 to 1. Only a regular file has one.
  std::optional<double> share_read() const;
  // Waits for some bytes, and returns their number, which is zero at the end.
  size_t read(std::span<char> room);

 private:
  SignalWaiter& waiter_;
  std::string name_;
  xseg::Fd fd_;
  uint64_t size_ = 0;
  uint64_t bytes_read_ = 0;
};

}  // namespace skerry::transfer
