#include "xseg/directory.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include <algorithm>
#include <cerrno>

#include <fmt/format.h>

#include "xseg/layout/file.hpp"
#include "xseg/os/error.hpp"
#include "xseg/os/file_lock.hpp"
#include "xseg/os/file_status.hpp"
#include "xseg/os/mapping.hpp"
#include "xseg/os/retry.hpp"
#include "xseg/spare_space.hpp"

namespace xseg {
namespace {

// Returns whether a file is a peer's, and belongs to the whole segment and not to one port.
bool is_segment_wide_peer_file(const std::string& file) {
  const auto own = {"control", "transport", "trace", "spare", "supervisor", "doorbell-"};
  return file.find('.') == std::string::npos && !file.ends_with(Directory::kDraftEnding) &&
         std::ranges::none_of(own, [&](const char* name) { return file.starts_with(name); });
}

constexpr const char* kRoot = "/dev/shm";
constexpr std::string_view kPrefix = "skerry-";
constexpr int kFileFlags = O_RDWR | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC;
constexpr mode_t kFileMode = S_IRUSR | S_IWUSR;
constexpr mode_t kRemovalMark = S_ISVTX;  // Linux gives it no meaning on anything but a folder.

std::string path_of(std::string_view name) { return fmt::format("{}/{}{}", kRoot, kPrefix, name); }

void mark_for_removal(const Fd& folder, const std::string& file) {
  ::fchmodat(folder.get(), file.c_str(), kFileMode | kRemovalMark, AT_SYMLINK_NOFOLLOW);
}

bool is_name(std::string_view name, size_t max_bytes) {
  const auto fits = [](unsigned char c) {
    return std::isalnum(c) || c == '.' || c == '_' || c == '-';
  };
  return !name.empty() && name.size() <= max_bytes && name.front() != '.' && name.front() != '-' &&
         std::ranges::all_of(name, fits);
}

void check_trust(const struct stat& status, std::string_view name, const std::string& path,
                 bool allows_root) {
  if (S_ISLNK(status.st_mode)) {
    throw Error(
        "{} is a symlink, which a segment never follows. Remove it, or choose another --name.",
        quoted(path));
  }
  if (status.st_uid == ::geteuid() || (allows_root && ::geteuid() == 0)) return;
  const std::string advice = fmt::format(
      "As that user or as root, run `xseg destroy {}`; or choose another --name.", name);
  throw Error("{} belongs to another user (uid {}). {}", quoted(path), status.st_uid,
              allows_root ? "Run as that user, or as root." : advice);
}

}  // namespace

void Directory::check_name(std::string_view what, std::string_view name, size_t max_bytes) {
  if (is_name(name, max_bytes)) return;
  throw Error(
      "{} cannot name a {}. Use 1 to {} letters, digits, dots, dashes and underscores, and do not "
      "start with a dot or a dash.",
      quoted(name), what, max_bytes);
}

Directory Directory::claim(const std::string& name) {
  check_name("segment", name, limits::kSegmentNameBytes);
  const std::string path = path_of(name);
  std::optional<Directory> claimed;
  // The processes of a server that was just killed take a moment to end.
  const bool free = retry_for(std::chrono::seconds(2), [&] {
    if (::mkdir(path.c_str(), S_IRWXU) != 0 && errno != EEXIST) throw_errno("create " + path);
    claimed.emplace(open_as(name, false));
    return claimed->fd_ && claimed->try_to_own();
  });
  if (!free) {
    throw Error(
        "the segment name {} is in use. Stop the server that has it, or choose another --name.",
        quoted(name));
  }
  const int fd = claimed->fd_.get();
  checked(::fchmod(fd, S_IRWXU), "make " + path + " private");
  for (const std::string& file : claimed->files()) {
    struct stat status {};
    checked(::fstatat(fd, file.c_str(), &status, AT_SYMLINK_NOFOLLOW), "examine " + path);
    check_trust(status, name, claimed->path(file), false);
  }
  return std::move(*claimed);
}

Directory Directory::open(const std::string& name) {
  check_name("segment", name, limits::kSegmentNameBytes);
  if (Directory directory = open_as(name, true); directory.fd_) return directory;
  throw Error("there is no segment {}. `xseg list` shows them all.", quoted(name));
}

// The result has no descriptor if there is no such folder.
Directory Directory::open_as(const std::string& name, bool allows_root) {
  const std::string path = path_of(name);
  const Fd place(::open(path.c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC));
  if (!place && errno == ENOENT) return {name, Fd()};
  struct stat status {};
  if (!place || ::fstat(place.get(), &status) != 0) throw_errno("open " + path);
  check_trust(status, name, path, allows_root);
  if (!S_ISDIR(status.st_mode)) {
    throw Error("{} is not a segment. Remove it, or choose another --name.", path);
  }
  return {name, Fd(checked(::openat(place.get(), ".", O_RDONLY | O_CLOEXEC), "open " + path))};
}

void Directory::destroy(const std::string& name, bool force) {
  const Directory directory = open(name);
  if (!retry_for(std::chrono::milliseconds(500), [&] { return directory.try_to_own(); })) {
    throw Error("the segment {} is in use. Stop its server, or its peers, first.", quoted(name));
  }
  if (!force && !directory.dirty_files().empty()) {
    throw Error(
        "the segment {} holds dirty data, which its store does not have yet. Start its server "
        "again to write that out, or add --force to lose it.",
        quoted(name));
  }
  for (const std::string& file : directory.files()) directory.remove_file(file);
  checked(::rmdir(directory.path().c_str()), "remove " + directory.path());
}

std::vector<std::string> Directory::names() {
  std::vector<std::string> names;
  for (const std::string& entry : entries_of(AT_FDCWD, kRoot)) {
    if (!entry.starts_with(kPrefix)) continue;
    std::string name = entry.substr(kPrefix.size());
    if (is_name(name, limits::kSegmentNameBytes)) names.push_back(std::move(name));
  }
  std::sort(names.begin(), names.end());
  return names;
}

Directory::~Directory() {
  const auto is_here = [this](const std::string& file) { return has_file(file); };
  if (!fd_ || !lasting_ || std::ranges::any_of(*lasting_, is_here)) return;
  try {
    clear_except({});
  } catch (const Error&) {
    return;  // The next start clears what is left.
  }
  ::rmdir(path().c_str());
}

std::string Directory::path(std::string_view file) const {
  return file.empty() ? path_of(name_) : fmt::format("{}/{}", path_of(name_), file);
}

bool Directory::in_use() const {
  const Fd probe(checked(::openat(fd_.get(), ".", O_RDONLY | O_CLOEXEC), "open " + path()));
  return ::flock(probe.get(), LOCK_SH | LOCK_NB) != 0 || has_peers();
}

bool Directory::is_in_place() const {
  struct stat named {};
  if (::lstat(path().c_str(), &named) != 0) return errno != ENOENT;
  const struct stat own = status_of(fd_.get(), path());
  return named.st_dev == own.st_dev && named.st_ino == own.st_ino;
}

size_t Directory::free_bytes() const {
  struct statvfs status {};
  checked(::fstatvfs(fd_.get(), &status), "measure " + path());
  // A tmpfs without a size limit reports no blocks at all.
  return status.f_blocks == 0 ? SIZE_MAX : status.f_bavail * status.f_frsize;
}

std::vector<std::string> Directory::dirty_files() const {
  std::vector<std::string> dirty = files();
  std::erase_if(dirty, [this](const std::string& file) { return !is_dirty(file); });
  return dirty;
}

void Directory::clear_except(std::vector<std::string> kept) const {
  const std::vector<std::string> dirty = dirty_files();
  kept.insert(kept.end(), dirty.begin(), dirty.end());
  for (const std::string& file : files()) {
    if (!dirty.empty() && is_segment_wide_peer_file(file)) continue;
    if (std::ranges::count(kept, file) == 0) remove_file(file);
  }
}

bool Directory::has_file(const std::string& file) const {
  return ::faccessat(fd_.get(), file.c_str(), F_OK, AT_SYMLINK_NOFOLLOW) == 0;
}

Fd Directory::open_file(const std::string& file) const {
  return Fd(checked(::openat(fd_.get(), file.c_str(), kFileFlags), "open " + path(file)));
}

Fd Directory::create_file(const std::string& file) const {
  Fd fd(checked(::openat(fd_.get(), file.c_str(), kFileFlags | O_CREAT | O_EXCL, kFileMode),
                "create " + path(file)));
  adopt_file(file);
  return fd;
}

void Directory::replace_file(const std::string& file, std::string_view bytes) const {
  const std::string draft = file + kDraftEnding;
  remove_file(draft);
  const Fd fd = create_file(draft);
  const auto reserve = [&] { return bytes.empty() || reserve_pages(fd.get(), 0, bytes.size()); };
  if (!try_with_spare_space(*this, bytes.size(), reserve)) {
    throw ShmFullError("cannot write {}, because /dev/shm is full. Make room there.", path(file));
  }
  if (::write(fd.get(), bytes.data(), bytes.size()) != std::ssize(bytes))
    throw_errno("write " + path(file));
  rename_file(draft, file);
}

void Directory::rename_file(const std::string& file, const std::string& new_name) const {
  mark_for_removal(fd_, new_name);
  checked(::renameat(fd_.get(), file.c_str(), fd_.get(), new_name.c_str()),
          "write " + path(new_name));
}

void Directory::create_fifo(const std::string& file) const {
  if (::mkfifoat(fd_.get(), file.c_str(), kFileMode) != 0 && errno != EEXIST) {
    throw_errno("create " + path(file));
  }
  adopt_file(file);
}

void Directory::remove_file(const std::string& file) const {
  if (!discard_file(file)) throw_errno("remove " + quoted(path(file)));
}

bool Directory::discard_file(const std::string& file) const {
  mark_for_removal(fd_, file);
  const Fd items(
      file.ends_with(kItemsFileEnding)
          ? ::openat(fd_.get(), file.c_str(), O_RDWR | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC)
          : -1);
  if (::unlinkat(fd_.get(), file.c_str(), 0) != 0) return errno == ENOENT;
  // An idle client may still have the items mapped, and would keep all their memory in use.
  if (struct stat status{}; items && ::fstat(items.get(), &status) == 0 && status.st_nlink == 0 &&
                            !is_locked(items.get(), 0)) {
    free_pages(items.get(), 0, static_cast<size_t>(status.st_size));
  }
  return true;
}

bool Directory::was_removed_on_purpose(mode_t mode) { return (mode & kRemovalMark) != 0; }

void Directory::remove_files_of(std::string_view port) const {
  for (const std::string& file : files()) {
    const size_t dot = file.rfind('.');
    if (dot != std::string::npos && file.substr(0, dot) == port && !is_dirty(file)) {
      discard_file(file);
    }
  }
}

std::string Directory::short_path(const std::string& file) const {
  return fmt::format("/proc/self/fd/{}/{}", fd_.get(), file);
}

void Directory::adopt_file(const std::string& file) const {
  const struct stat folder = status_of(fd_.get(), path());
  checked(::fchmodat(fd_.get(), file.c_str(), kFileMode, AT_SYMLINK_NOFOLLOW),
          "make " + path(file) + " private");
  if (folder.st_uid == ::geteuid()) return;
  checked(::fchownat(fd_.get(), file.c_str(), folder.st_uid, folder.st_gid, AT_SYMLINK_NOFOLLOW),
          "give " + path(file) + " to the segment's user");
}

bool Directory::has_peers() const {
  const Fd control(::openat(fd_.get(), kControlFile, kFileFlags));
  return control && is_locked(control.get(), kPresenceByte);
}

bool Directory::try_to_own() const {
  if (::flock(fd_.get(), LOCK_EX | LOCK_NB) != 0) return false;
  // The last owner may have removed the folder between our open and our lock.
  return status_of(fd_.get(), path()).st_nlink != 0 && !has_peers();
}

bool Directory::is_dirty(const std::string& file) const {
  struct stat status {};
  if (::fstatat(fd_.get(), file.c_str(), &status, AT_SYMLINK_NOFOLLOW) != 0) return false;
  if (!S_ISREG(status.st_mode)) return false;
  const Fd fd(::openat(fd_.get(), file.c_str(), kFileFlags));
  if (!fd) return errno == EMFILE || errno == ENFILE || errno == ENOMEM;  // Assume the worst.
  return holds_dirty_data(fd.get());
}

bool Directory::holds_dirty_data(int fd) {
  DirtyStamp start{};
  return ::pread(fd, &start, sizeof start, 0) == sizeof start &&
         start.stamp.magic == DirtyStamp::kMagic && start.dirty_bytes != 0;
}

}  // namespace xseg
