#include <fcntl.h>
#include <sys/file.h>

#include <filesystem>

#include "peers/common/ring_store/list_store.hpp"
#include "xseg/command_line.hpp"
#include "xseg/os/file_status.hpp"
#include "xseg/os/retry.hpp"
#include "xseg/os/text_file.hpp"

namespace ring {
namespace {

using xseg::checked;
using xseg::Fd;

constexpr size_t kMaxFileBytes = size_t{16} << 20;
constexpr int kOpenFlags = O_CLOEXEC | O_NOCTTY | O_NONBLOCK;

// Keeps the list in a file, for the nodes of one host. A writer locks PATH.lock and replaces the
// file by a rename. So a reader needs no lock, and a kill or a power cut leaves either the old list
// or the new one.
class FileStore final : public ListStore {
 public:
  // `path` is absolute, and contains no symbolic link.
  FileStore(const std::string& path, std::chrono::milliseconds timeout)
      : ListStore(xseg::quoted(path), true), path_(path), timeout_(timeout) {}

 private:
  std::string read() override {
    const std::string name = xseg::quoted(path_);
    const Fd file(::open(path_.c_str(), O_RDONLY | kOpenFlags));
    if (!file && errno != ENOENT) xseg::throw_errno("open " + name);
    if (!file) {
      open_folder();  // A missing folder is an error, unlike a missing file.
      return {};
    }
    if (!S_ISREG(xseg::status_of(file.get(), name).st_mode)) {
      throw xseg::Error(name + " is not a regular file");
    }
    std::string text = xseg::read_file(file.get(), path_, kMaxFileBytes);
    if (!text.empty()) return text;
    throw xseg::Error(name + " is damaged: it is empty. Restore it, or remove it if no node runs.");
  }

  bool replace(const std::string& old, const std::string& text) override {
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
      // After an I/O error, or on a network file system, the rename may still have happened.
      if (read() != old) throw;
      throw NotStored(error.what());
    }
    checked(::fsync(open_folder().get()), action);
    return true;
  }

  Fd open_folder() const {
    const std::string folder = std::filesystem::path(path_).parent_path();
    const std::string action = "open the folder " + xseg::quoted(folder);
    return Fd(checked(::open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC), action));
  }

  // The lock file is opened read-only, so it works even if another user created it.
  Fd lock() const {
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

  // The draft gets the old file's mode, and also its owner if this process runs as root.
  void write_draft(const std::string& draft, std::string_view text) const {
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

  std::string path_;
  std::chrono::milliseconds timeout_;
};

}  // namespace

std::unique_ptr<ListStore> open_file_store(const ListStoreSettings& settings) {
  if (!(settings.ca_cert + settings.cert + settings.key + settings.user).empty()) {
    throw xseg::UsageError("certificates and a user are for a ring on etcd, and not in a file");
  }
  const std::filesystem::path given = settings.location.substr(kFileScheme.size());
  if (!given.has_filename()) throw xseg::UsageError("name the ring's file, as in file:ring.json");
  std::error_code error;
  std::filesystem::path path = absolute(given, error);
  if (!error) path = weakly_canonical(path, error);
  if (!error) return std::make_unique<FileStore>(path, settings.timeout);
  throw xseg::Error("cannot find " + xseg::quoted(given.native()) + ": " + error.message());
}

}  // namespace ring
