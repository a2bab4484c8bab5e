#include "peers/common/ring_store/file_store.hpp"

#include <fcntl.h>
#include <sys/file.h>

#include <filesystem>

#include "xseg/command_line.hpp"
#include "xseg/os/file_status.hpp"
#include "xseg/os/retry.hpp"
#include "xseg/os/text_file.hpp"

namespace ring {
namespace {

namespace fs = std::filesystem;
using xseg::checked;
using xseg::Fd;

constexpr size_t kLargestFile = size_t{16} << 20;
constexpr int kOpenFlags = O_CLOEXEC | O_NOCTTY | O_NONBLOCK;

std::string path_in(const StoreSettings& settings) {
  if (!(settings.ca_cert + settings.cert + settings.key + settings.user).empty()) {
    throw xseg::UsageError("certificates and a user are for a ring on etcd, and not in a file");
  }
  const fs::path given = settings.place.substr(kFileScheme.size());
  if (!given.has_filename()) throw xseg::UsageError("name the ring's file, as in file:ring.json");
  std::error_code error;
  fs::path path = fs::absolute(given, error);
  if (!error) path = fs::weakly_canonical(path, error);
  if (error)
    throw xseg::Error("cannot find " + xseg::quoted(given.native()) + ": " + error.message());
  return path;
}

Fd open_folder_of(const std::string& path) {
  const std::string folder = fs::path(path).parent_path();
  const std::string action = "open the folder " + xseg::quoted(folder);
  return Fd(checked(::open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC), action));
}

}  // namespace

FileStore::FileStore(const StoreSettings& settings)
    : Store(xseg::quoted(path_in(settings)), true),
      path_(path_in(settings)),
      timeout_(settings.timeout) {}

std::string FileStore::read() {
  const std::string name = xseg::quoted(path_);
  const Fd file(::open(path_.c_str(), O_RDONLY | kOpenFlags));
  if (!file && errno != ENOENT) xseg::throw_errno("open " + name);
  if (!file) {
    open_folder_of(path_);
    return {};
  }
  if (!S_ISREG(xseg::status_of(file.get(), name).st_mode)) {
    throw xseg::Error(name + " is not a regular file");
  }
  std::string text = xseg::read_file(file.get(), path_, kLargestFile);
  if (!text.empty()) return text;
  throw xseg::Error(name + " is damaged: it is empty. Restore it, or remove it if no node runs.");
}

// It is only read, so that it serves whoever made it.
Fd FileStore::lock() const {
  const std::string path = path_ + ".lock";
  const std::string name = xseg::quoted(path);
  Fd file(::open(path.c_str(), O_RDONLY | O_NOFOLLOW | kOpenFlags));
  if (!file) file = Fd(::open(path.c_str(), O_RDONLY | O_CREAT | O_NOFOLLOW | kOpenFlags, 0666));
  if (!file) xseg::throw_errno("open " + name);
  if (!xseg::retry_for(timeout_, [&] { return ::flock(file.get(), LOCK_EX | LOCK_NB) == 0; })) {
    throw xseg::Error(name + " stays locked. Is a process that holds it stopped?");
  }
  return file;
}

bool FileStore::replace(const std::string& old, const std::string& text) {
  const std::string draft = path_ + ".draft";
  const std::string action = "replace " + xseg::quoted(path_);
  Fd held;
  try {
    held = lock();
    if (read() != old) return false;
    write_draft(draft, text);
  } catch (const xseg::Error& error) {
    throw NotStored(error.what());
  }
  try {
    checked(::rename(draft.c_str(), path_.c_str()), action);
  } catch (const xseg::Error& error) {
    // After an I/O error, or on a network file system, the rename may have happened all the same.
    if (read() != old) throw;
    throw NotStored(error.what());
  }
  checked(::fsync(open_folder_of(path_).get()), action);
  return true;
}

// It gets the old file's mode, and its owner too if root is the writer.
void FileStore::write_draft(const std::string& draft, std::string_view text) const {
  const std::string action = "write " + xseg::quoted(draft);
  ::unlink(draft.c_str());
  const Fd file(
      checked(::open(draft.c_str(), O_WRONLY | O_CREAT | O_EXCL | kOpenFlags, 0666), action));
  if (struct stat old{}; ::stat(path_.c_str(), &old) == 0) {
    if (::geteuid() == 0) checked(::fchown(file.get(), old.st_uid, old.st_gid), action);
    checked(::fchmod(file.get(), old.st_mode & 0777), action);
  }
  while (!text.empty()) {
    const ssize_t count = checked(::write(file.get(), text.data(), text.size()), action);
    text.remove_prefix(static_cast<size_t>(count));
  }
  checked(::fsync(file.get()), action);
}

}  // namespace ring
