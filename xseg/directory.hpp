#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "xseg/os/fd.hpp"

namespace xseg {

// The folder in /dev/shm that holds one segment's files and doorbells, private to its user.
//
// Anyone may create names in /dev/shm, so nothing here follows a symlink, and everything goes
// through the descriptor that was checked. Failures throw Error.
class Directory {
 public:
  static constexpr const char* kControlFile = "control";

  // Makes the folder for a new segment, clearing away one that nobody uses. The caller owns the
  // name for as long as the result lives, and the folder is removed with it.
  static Directory claim(const std::string& name);
  // Opens this user's segment, or as root, anyone's.
  static Directory open(const std::string& name);
  // Removes a segment that nobody uses.
  static void destroy(const std::string& name);
  // All segments, sorted.
  static std::vector<std::string> names();

  // Throws unless `name` is fit to be part of a file's name. `what` says what it names.
  static void check_name(std::string_view what, std::string_view name, size_t max_bytes);

  Directory(Directory&&) = default;
  ~Directory();

  const std::string& name() const { return name_; }
  std::string path(std::string_view file = {}) const;
  // Whether its owner or any peer is alive.
  bool in_use() const;
  size_t free_bytes() const;

  Fd open_file(const std::string& file) const;
  Fd create_file(const std::string& file) const;
  void create_fifo(const std::string& file) const;
  void remove_file(const std::string& file) const;

 private:
  Directory(std::string name, Fd fd) : name_(std::move(name)), fd_(std::move(fd)) {}

  static Directory open_as(const std::string& name, bool root_may);
  bool has_peers() const;
  bool try_to_own() const;
  std::vector<std::string> files() const;

  std::string name_;
  Fd fd_;
  bool owned_ = false;
};

}  // namespace xseg
