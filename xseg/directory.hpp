#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "xseg/os/fd.hpp"
#include "xseg/os/folder.hpp"

namespace xseg {

// The folder in /dev/shm that holds one segment's files and doorbells. It is private to its user.
//
// Any user may create names in /dev/shm, so nothing here follows a symlink, and every access goes
// through the descriptor that was checked. Files that root creates here belong to the folder's
// user. Failures throw Error.
class Directory {
 public:
  static constexpr const char* kControlFile = "control";
  // The suffix of a file that is still being written.
  static constexpr const char* kDraftEnding = "-draft";
  // Peers that keep the segment in use hold a shared lock on this byte of the control file.
  static constexpr off_t kPresenceByte = 0;

  // Creates the folder for a new segment, or takes over an unused one and leaves its files as they
  // are. The caller owns the name for as long as the result lives.
  static Directory claim(const std::string& name);
  // Opens the folder of one of this user's segments. Root may open any user's.
  static Directory open(const std::string& name);
  // Removes an unused segment. Without `force`, it refuses one that holds dirty data.
  static void destroy(const std::string& name, bool force = false);
  // Returns the names of all segments, sorted.
  static std::vector<std::string> names();

  // Throws unless `name` is safe as part of a file name. `what` is what it names, such as "port".
  static void check_name(std::string_view what, std::string_view name, size_t max_bytes);

  Directory(Directory&&) = default;
  ~Directory();

  const std::string& name() const { return name_; }
  // Returns the full path of a file in the folder, or of the folder itself.
  std::string path(std::string_view file = {}) const;
  // Returns whether the segment's owner or any of its peers is alive.
  bool in_use() const;
  // Returns false once the folder has been removed or renamed.
  bool is_in_place() const;
  // Returns the free space in /dev/shm, or SIZE_MAX if it has no size limit.
  size_t free_bytes() const;
  std::vector<std::string> files() const { return entries_of(fd_.get()); }
  // Returns whether a file that is open for reading has a DirtyStamp that counts dirty bytes.
  static bool holds_dirty_data(int fd);
  // Returns the files that hold dirty data.
  std::vector<std::string> dirty_files() const;

  // Removes all files but `kept`. Only the owner may call this. If any file holds dirty data, that
  // file stays too, and so do the peers' segment-wide files, which may say where the data belongs.
  void clear_except(std::vector<std::string> kept) const;
  // Makes the destructor clear the folder, as `clear_except` does, and remove it. The destructor
  // does nothing if one of the `lasting` files exists by then.
  void remove_at_end(std::vector<std::string> lasting = {}) { lasting_ = std::move(lasting); }

  // Returns whether the folder has an entry of this name.
  bool has_file(const std::string& file) const;
  // Opens an existing file for reading and writing.
  Fd open_file(const std::string& file) const;
  // Creates an empty file, which must not exist yet.
  Fd create_file(const std::string& file) const;
  // Replaces a file's contents atomically, even if this process dies. If /dev/shm is full, it uses
  // the segment's spare space, and throws ShmFullError if that is not enough.
  void replace_file(const std::string& file, std::string_view bytes) const;
  // Renames a file, replacing any that has the new name.
  void rename_file(const std::string& file, const std::string& new_name) const;
  // Creates a FIFO, unless it exists.
  void create_fifo(const std::string& file) const;
  // Removes a file, if it exists.
  void remove_file(const std::string& file) const;
  // Removes a file, if it exists. On failure it returns false with errno set, and does not throw.
  bool discard_file(const std::string& file) const;
  // Given the mode of a removed file that is still open, returns whether Skerry removed or replaced
  // it. If not, another program did.
  static bool was_removed_on_purpose(mode_t mode);
  // Removes a port's files, which are named "<port>.<anything without a dot>", except those that
  // hold dirty data.
  void remove_files_of(std::string_view port) const;
  // Returns a path to a file that is short enough for a Unix socket's address. It is valid only in
  // this process.
  std::string short_path(const std::string& file) const;
  // Makes a file that this process has just created here private to the folder's user.
  void adopt_file(const std::string& file) const;

 private:
  Directory(std::string name, Fd fd) : name_(std::move(name)), fd_(std::move(fd)) {}

  static Directory open_as(const std::string& name, bool allows_root);
  bool has_peers() const;
  bool try_to_own() const;
  bool is_dirty(const std::string& file) const;

  std::string name_;
  Fd fd_;
  std::optional<std::vector<std::string>> lasting_;  // Set by `remove_at_end`.
};

}  // namespace xseg
