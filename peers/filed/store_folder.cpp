#include "peers/filed/store_folder.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/random.h>
#include <sys/stat.h>

#include <filesystem>

#include <fmt/format.h>

#include "peers/common/storage/store_identity.hpp"
#include "xseg/os/folder.hpp"
#include "xseg/os/retry.hpp"
#include "xseg/segment.hpp"

namespace filed {
namespace {

using storage::StoreIdentity;
using xseg::checked;
using xseg::Error;
using xseg::quoted;

constexpr const char* kSuperblockFile = "skerry-store";

uint64_t checksum_of(const Superblock& superblock) {
  return xseg::hash_key(
      {reinterpret_cast<const char*>(&superblock), offsetof(Superblock, checksum)}, 0);
}

[[noreturn]] void throw_other_store(const xseg::Directory& segment, const std::string& facts) {
  if (segment.dirty_files().empty()) {
    throw Error(fmt::format("the segment {} has {}. A segment keeps one store for its life.",
                            quoted(segment.name()), facts));
  }
  throw Error(fmt::format(
      "the segment {} holds dirty data for {}. Start with the store that it left, or give the data "
      "up with `xseg destroy --force {}`.",
      quoted(segment.name()), facts, segment.name()));
}

xseg::Fd open_store_folder(const std::string& path, const xseg::Directory& segment) {
  const std::optional<StoreIdentity> identity = StoreIdentity::of(segment);
  if (identity && ::access((path + "/" + kSuperblockFile).c_str(), F_OK) != 0) {
    throw_other_store(segment, fmt::format("the store {}, and there is none in {}",
                                           quoted(identity->path), quoted(path)));
  }
  const std::string action = "use " + quoted(path) + " for --backing";
  std::error_code ignored;
  std::filesystem::create_directories(std::filesystem::path(path).parent_path(), ignored);
  const bool is_new = ::mkdir(path.c_str(), S_IRWXU) == 0;
  if (!is_new && errno == EACCES) {
    throw Error(fmt::format("uid {} may not make the folder {}. Make it, and give it to that user.",
                            ::geteuid(), quoted(path)));
  }
  if (!is_new && errno != EEXIST) xseg::throw_errno(action);
  xseg::Fd folder(checked(::open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC), action));
  if (is_new) ::fsync(xseg::Fd(::openat(folder.get(), "..", O_RDONLY | O_CLOEXEC)).get());
  return folder;
}

}  // namespace

StoreFolder::StoreFolder(const std::string& path, const xseg::Directory& segment)
    : path_(path), folder_(open_store_folder(path, segment)) {
  const auto has = [this](const char* name) {
    return ::faccessat(fd(), name, F_OK, AT_SYMLINK_NOFOLLOW) == 0;
  };
  for (const char* const name : {"objects", "items", "log", "drafts"}) {
    if (!has(name) || has(kSuperblockFile)) continue;
    throw Error(
        fmt::format("{} is not a store, and already has {} in it. Give --backing another folder, "
                    "or, if it was a store, put its file {} back.",
                    quoted(path), quoted(name), kSuperblockFile));
  }
  superblock_file_ = xseg::Fd(checked(
      ::openat(fd(), kSuperblockFile, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR),
      "write to " + quoted(path) + " for --backing"));
}

void StoreFolder::claim(const xseg::Directory& segment) {
  // A filed that was just killed may hold the lock for a moment longer.
  const bool is_locked = xseg::retry_for(std::chrono::seconds(2),
                                         [this] { return ::flock(fd(), LOCK_EX | LOCK_NB) == 0; });
  if (!is_locked) {
    throw Error(fmt::format("the store {} is in use. Stop its server, or give --backing another.",
                            quoted(path_)));
  }
  if (StoreIdentity::of(segment)) {
    check_is_claimed(segment);
  } else {
    load();
    check_last_user(segment);
    Superblock superblock = superblock_;
    checked(::getrandom(&superblock.token, sizeof superblock.token, 0), "draw a token");
    superblock.segment.assign(segment.name());
    save_or_throw(superblock);
    checked(::fsync(fd()), "sync " + quoted(path_));
    StoreIdentity{superblock.token, std::filesystem::absolute(path_)}.write_to(segment);
  }
  remove_temp_files();
}

void StoreFolder::check_is_claimed(const xseg::Directory& segment) {
  load();
  const std::optional<StoreIdentity> identity = StoreIdentity::of(segment);
  std::error_code ignored;
  const bool is_in_place = identity && std::filesystem::equivalent(identity->path, path_, ignored);
  // A store may be moved. But a copy is refused while the original is still in its place.
  if (identity && identity->token == superblock_.token &&
      (is_in_place || !std::filesystem::exists(identity->path + "/" + kSuperblockFile, ignored))) {
    return;
  }
  const std::string own = quoted(identity ? identity->path : "");
  const std::string facts =
      is_in_place
          ? fmt::format("the store {}, which has since been replaced or used without it", own)
          : fmt::format("the store {}, and not {}", own, quoted(path_));
  throw_other_store(segment, facts);
}

void StoreFolder::take_over() {
  checked(TEMP_FAILURE_RETRY(::flock(fd(), LOCK_EX)), "lock " + quoted(path_));
  load();
  remove_temp_files();
}

void StoreFolder::unlock() const { ::flock(fd(), LOCK_UN); }

xseg::Fd StoreFolder::open_folder(int parent, const std::string& name) const {
  const std::string action = fmt::format("open the folder {} of the store {}", name, quoted(path_));
  if (::mkdirat(parent, name.c_str(), S_IRWXU) != 0 && errno != EEXIST) xseg::throw_errno(action);
  return xseg::Fd(checked(
      ::openat(parent, name.c_str(), O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC), action));
}

Status StoreFolder::save(Superblock superblock) {
  superblock.checksum = checksum_of(superblock);
  if (::pwrite(superblock_file_.get(), &superblock, sizeof superblock, 0) != sizeof superblock ||
      ::fdatasync(superblock_file_.get()) != 0) {
    return failure("write the file skerry-store");
  }
  superblock_ = superblock;
  return Status::kOk;
}

void StoreFolder::load() {
  const std::string name = quoted(path_ + "/" + kSuperblockFile);
  Superblock found;
  const ssize_t size =
      checked(::pread(superblock_file_.get(), &found, sizeof found, 0), "read " + name);
  if (size == 0) return;
  if (found.magic == Superblock::kMagic &&
      (found.version < Superblock::kOldestVersion || found.version > Superblock::kVersion)) {
    throw Error(fmt::format(
        "{} has version {}, and this program reads {} to {}. Use the release that made it.", name,
        found.version, Superblock::kOldestVersion, Superblock::kVersion));
  }
  if (size != sizeof found || found.checksum != checksum_of(found)) {
    throw Error(fmt::format(
        "{} is damaged. To keep the objects and drop the items, empty that file and remove the "
        "folder `log` beside it, and `items` if there is one.",
        name));
  }
  superblock_ = found;
  superblock_.version =
      Superblock::kVersion;  // The new version is saved before any item is written.
}

// Throws if the segment that used the store last is running, or holds dirty data for it. A segment
// that this process cannot see is no danger: once the token has changed, it cannot use the store.
void StoreFolder::check_last_user(const xseg::Directory& segment) const {
  const std::string name(superblock_.segment.view());
  if (name == segment.name() || !std::ranges::binary_search(xseg::Directory::names(), name)) return;
  const xseg::Directory other = xseg::Directory::open(name);
  const std::optional<StoreIdentity> identity = StoreIdentity::of(other);
  if (!identity || identity->token != superblock_.token) return;
  if (other.in_use()) {
    throw Error(fmt::format("the store {} is in use by the segment {}. Stop that server first.",
                            quoted(path_), quoted(name)));
  }
  if (other.dirty_files().empty()) return;
  throw Error(fmt::format(
      "the segment {1} holds dirty data for the store {0}. Start with --name {2} to write it out, "
      "or give it up with `xseg destroy --force {2}`.",
      quoted(path_), quoted(name), name));
}

void StoreFolder::remove_temp_files() {
  drafts_ = open_folder(fd(), "drafts");
  for (const std::string& name : xseg::entries_of(drafts_.get()))
    ::unlinkat(drafts_.get(), name.c_str(), 0);
}

StoreFolder::TempFile::TempFile(StoreFolder& root)
    : drafts_(root.drafts_.get()),
      name_(std::to_string(++root.last_temp_)),
      fd_(::openat(drafts_, name_.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC,
                   S_IRUSR | S_IWUSR)) {}

StoreFolder::TempFile::~TempFile() {
  if (fd_) ::unlinkat(drafts_, name_.c_str(), 0);
}

Status StoreFolder::TempFile::move_to(int folder, const std::string& name, bool syncs_first) {
  if (syncs_first && ::fdatasync(fd()) != 0) return failure("sync a new file");
  if (::renameat(drafts_, name_.c_str(), folder, name.c_str()) != 0) return failure("name a file");
  fd_ = xseg::Fd();
  return Status::kOk;
}

}  // namespace filed
