#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "xseg/os/fd.hpp"
#include "xseg/os/folder.hpp"

namespace xseg {

// The folder in /dev/shm that holds one segment's files and doorbells, private to its user.
//
// Anyone may create names in /dev/shm, so nothing here follows a symlink, and everything goes
// through the descriptor that was checked. Failures throw Error.
class Directory {
 public:
  static constexpr const char* kControlFile = "control";
  // Ends the name of a file that is still being written.
  static constexpr const char* kDraftEnding = "-draft";
  // Peers that keep the segment in use share a lock on this byte of that file.
  static constexpr off_t kPresenceByte = 0;

  // Makes the folder for a new segment, or finds one that nobody uses and leaves its files as they
  // are. The caller owns the name for as long as the result lives.
  static Directory claim(const std::string& name);
  // Opens this user's segment, or as root, anyone's.
  static Directory open(const std::string& name);
  // Removes a segment that nobody uses. Without `force`, not one that holds dirty data.
  static void destroy(const std::string& name, bool force = false);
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
  // False once the folder has been removed or renamed.
  bool is_in_place() const;
  size_t free_bytes() const;
  std::vector<std::string> files() const { return entries_of(fd_.get()); }
  // See DirtyStamp for these two. `fd` is open for reading.
  static bool holds_dirty_data(int fd);
  std::vector<std::string> dirty_files() const;

  // For the owner. While a file holds dirty data, both spare it, and also the files that peers keep
  // for the whole segment, which may say where that data belongs.
  void clear_except(std::vector<std::string> kept) const;
  // Not if it has one of the `lasting` files by then.
  void remove_at_end(std::vector<std::string> lasting = {}) {
    is_temporary_ = true;
    lasting_ = std::move(lasting);
  }

  // What root makes here belongs to the folder's user.
  bool has_file(const std::string& file) const;
  Fd open_file(const std::string& file) const;
  Fd create_file(const std::string& file) const;
  // Whoever opens it finds the old contents or the new, whenever this process dies. If /dev/shm is
  // full, it uses the segment's spare space.
  void replace_file(const std::string& file, std::string_view bytes) const;
  // It replaces any file that has the new name.
  void rename_file(const std::string& file, const std::string& new_name) const;
  void create_fifo(const std::string& file) const;
  // It need not exist.
  void remove_file(const std::string& file) const;
  // The same, but a failure gives false, with errno set.
  bool discard_file(const std::string& file) const;
  // Given the mode of a file that is still open: whether this class removed or replaced it, rather
  // than another program.
  static bool was_removed_on_purpose(mode_t mode);
  // Removes the files that belong to a port: those named "<port>.<anything without a dot>". It
  // spares dirty data too.
  void remove_files_of(std::string_view port) const;
  // A short path to a file, such as a Unix socket's address needs. It is valid in this process.
  std::string short_path(const std::string& file) const;
  // Makes a file that this process has just put here private to the folder's user.
  void adopt_file(const std::string& file) const;

 private:
  Directory(std::string name, Fd fd) : name_(std::move(name)), fd_(std::move(fd)) {}

  static Directory open_as(const std::string& name, bool is_guest);
  bool has_peers() const;
  bool try_to_own() const;
  bool is_dirty(const std::string& file) const;
  void mark_for_removal(const std::string& file) const;

  std::string name_;
  Fd fd_;
  bool is_temporary_ = false;
  std::vector<std::string> lasting_;
};

}  // namespace xseg
