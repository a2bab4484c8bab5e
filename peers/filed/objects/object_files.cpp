#include "peers/filed/objects/object_files.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include <climits>

#include <fmt/format.h>
#include <openssl/sha.h>

#include "peers/common/bytes/escape.hpp"
#include "peers/filed/transfer.hpp"
#include "xseg/log.hpp"
#include "xseg/os/error.hpp"
#include "xseg/os/folder.hpp"

namespace filed {
namespace {

constexpr int kOpenFlags = O_RDWR | O_NOFOLLOW | O_CLOEXEC;
constexpr size_t kStepBytes = size_t{256} << 10;

int64_t cost_of_file(const struct stat& file) {
  return file.st_blocks * 512 + DiskQuota::kNameBytes;
}

// Throws unless the file system can do direct I/O from a request's buffer, which is aligned only to
// 512 bytes.
void check_direct_io(StoreFolder& root) {
  const StoreFolder::TempFile temp(root);
  alignas(DiskQuota::kBlockBytes) static constexpr std::array<char, 2 * DiskQuota::kBlockBytes>
      kZeros{};
  if (::fcntl(temp.fd(), F_SETFL, O_DIRECT) == 0 &&
      ::pwrite(temp.fd(), &kZeros[512], DiskQuota::kBlockBytes, 0) >= 0) {
    return;
  }
  if (errno != EINVAL) return;  // Another error, such as a full disk, proves nothing.
  throw xseg::Error(
      fmt::format("the file system of {} cannot do direct I/O. Leave out --direct-io.",
                  xseg::quoted(root.path())));
}

void warn_of_loss(const std::string& file) {
  xseg::log(xseg::Level::kWarning,
            fmt::format("unsynced writes to objects/{} may be lost. Flushes fail until those bytes "
                        "are written again, or filed is restarted to accept the loss.",
                        file));
}

// Copies a file's data, and keeps its holes.
Status copy_data(int from, int to, off_t size) {
  std::string buffer;
  for (off_t at = 0, hole = 0; at < size; at += static_cast<off_t>(buffer.size())) {
    if (at >= hole) {
      at = ::lseek(from, at, SEEK_DATA);
      if (at < 0 && errno == ENXIO) break;
      hole = at < 0 ? at : ::lseek(from, at, SEEK_HOLE);
      if (hole < 0) return failure("find the data in a file");
    }
    buffer.resize(std::min(static_cast<size_t>(hole - at), kStepBytes));
    const auto offset = static_cast<uint64_t>(at);
    Status status = read_of(from, buffer, offset).run();
    if (status == Status::kOk) status = write_of(to, buffer, offset).run();
    if (status != Status::kOk) return status;
  }
  return status_of(::ftruncate(to, size), "size a copy");
}

}  // namespace

std::string file_name_of(std::string_view object) {
  std::string name = bytes::percent_encoded(object, [](unsigned char c) {
    return (c < 0x80 && std::isalnum(c) != 0) || c == '-' || c == '.' || c == '_' || c == ':';
  });
  if (name.starts_with('.')) name.replace(0, 1, "%2E");
  if (name.size() <= NAME_MAX) return name;
  std::array<unsigned char, SHA256_DIGEST_LENGTH> digest{};
  ::SHA256(reinterpret_cast<const unsigned char*>(object.data()), object.size(), digest.data());
  return fmt::format("{:.150}%%{:02x}", name, fmt::join(digest, ""));
}

ObjectFiles::ObjectFiles(StoreFolder& root, DiskQuota& quota, bool is_direct, bool may_be_unsynced,
                         LossMarker& marker)
    : root_(root),
      quota_(quota),
      folder_(root.open_folder(root.fd(), "objects")),
      is_direct_(is_direct),
      unsynced_(may_be_unsynced, marker.is_set()),
      marker_(marker) {
  if (marker.is_set()) {
    xseg::log(xseg::Level::kWarning,
              "a failed sync lost writes before filed died, so flushes fail. Check the volumes, "
              "and then accept the loss with `xseg restart`.");
  }
  if (is_direct) check_direct_io(root);
  if (!quota.is_bounded()) return;
  for (const std::string& file : xseg::entries_of(folder_.get())) quota.add(cost_of(file));
}

Status ObjectFiles::open(std::string_view object, bool creates, OpenFile& file) {
  const std::string name = file_name_of(object);
  const auto open_with = [&](int flags) {
    return xseg::Fd(::openat(folder_.get(), name.c_str(), kOpenFlags | flags, S_IRUSR | S_IWUSR));
  };
  file.buffered = open_with(0);
  if (!file.buffered && errno == ENOENT) {
    if (!creates) return Status::kNotFound;
    file.buffered = open_with(O_CREAT);
    ++names_changed_;
    if (file.buffered) quota_.add(DiskQuota::kNameBytes);
  }
  if (file.buffered && is_direct_) {
    // Reading ahead could bring in pages while a direct write changes them.
    ::posix_fadvise(file.buffered.get(), 0, 0, POSIX_FADV_RANDOM);
    file.direct = open_with(O_DIRECT);
  }
  if (!(is_direct_ ? file.direct : file.buffered)) return failure("open the file objects/" + name);
  file.counted = cost_of(name);
  return Status::kOk;
}

void ObjectFiles::recount(OpenFile& file) {
  struct stat status {};
  if (!quota_.is_bounded() || ::fstat(file.buffered.get(), &status) != 0) return;
  quota_.add(cost_of_file(status) - std::exchange(file.counted, cost_of_file(status)));
}

Status ObjectFiles::size_of(const OpenFile& file, uint64_t& size) {
  struct stat status {};
  if (::fstat(file.buffered.get(), &status) != 0) return failure("examine a file");
  size = static_cast<uint64_t>(status.st_size);
  return Status::kOk;
}

bool ObjectFiles::has_blocks_for(const OpenFile& file, uint64_t offset, uint64_t length) {
  return ::lseek(file.buffered.get(), static_cast<off_t>(offset), SEEK_HOLE) >=
         static_cast<off_t>(offset + length);
}

Status ObjectFiles::zero(const OpenFile& file, uint64_t offset, uint64_t length) {
  const int fd = file.buffered.get();
  if (::fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, static_cast<off_t>(offset),
                  static_cast<off_t>(length)) == 0) {
    return Status::kOk;
  }
  if (errno != EOPNOTSUPP) return failure("make a hole in a file");
  uint64_t size = 0;
  Status status = size_of(file, size);
  const std::string zeros(kStepBytes, '\0');
  for (const uint64_t end = std::min(size, offset + length); offset < end && status == Status::kOk;
       offset += kStepBytes) {
    status = write_of(fd, std::string_view(zeros).substr(0, end - offset), offset).run();
  }
  return status;
}

Status ObjectFiles::copy(std::string_view from, std::string_view to,
                         const std::function<bool(int64_t)>& reserve_space) {
  OpenFile source;
  uint64_t size = 0;
  Status status = open(from, false, source);
  if (status == Status::kOk) status = size_of(source, size);
  if (status != Status::kOk) return status;
  if (!reserve_space(source.counted)) return Status::kNoSpace;
  const std::string name = file_name_of(to);
  const int64_t cost_before = cost_of(name);
  StoreFolder::TempFile temp(root_);
  status = status_of(temp.fd(), "make a file");
  if (status == Status::kOk)
    status = copy_data(source.buffered.get(), temp.fd(), static_cast<off_t>(size));
  if (status == Status::kOk) status = temp.move_to(folder_.get(), name, true);
  if (status == Status::kOk) unsynced_.forget(to);
  ++names_changed_;
  quota_.add(cost_of(name) - cost_before - source.counted);
  return status;
}

Status ObjectFiles::remove(std::string_view object) {
  const std::string name = file_name_of(object);
  const int64_t cost = cost_of(name);
  if (::unlinkat(folder_.get(), name.c_str(), 0) != 0)
    return errno == ENOENT ? Status::kNotFound : failure("remove the file objects/" + name);
  unsynced_.forget(object);
  ++names_changed_;
  quota_.add(-cost);
  return Status::kOk;
}

// Each kind of sync runs under a mutex, so that a failure is recorded before a second sync of the
// same thing can succeed.
Status ObjectFiles::sync_names() {
  const uint64_t wanted = names_changed_;
  if (names_synced_ >= wanted) return Status::kOk;
  const std::lock_guard one_sync(names_sync_);
  const uint64_t changed = names_changed_;
  if (names_synced_ >= wanted || names_failure_ != Status::kOk) return names_failure_;
  names_failure_ = status_of(::fsync(folder_.get()), "sync the folder objects");
  if (names_failure_ == Status::kOk) names_synced_ = changed;
  return names_failure_;
}

// A new descriptor will do: the kernel reports to it any failed write-back that it has not yet
// reported to another.
Status ObjectFiles::sync_file(std::string_view object) {
  const std::lock_guard one_sync(syncs_[std::hash<std::string_view>{}(object) % syncs_.size()]);
  const std::string name = file_name_of(object);
  const xseg::Fd fd(::openat(folder_.get(), name.c_str(), kOpenFlags));
  if (!fd && errno != ENOENT) return failure("open the file objects/" + name);
  if (!unsynced_.begin_sync(object)) return Status::kOk;
  const Status status =
      fd ? status_of(::fdatasync(fd.get()), "sync the file objects/" + name) : Status::kOk;
  const bool had_loss = status != Status::kOk && unsynced_.loss_in(object) != Status::kOk;
  unsynced_.end_sync(object, status);
  marker_.update(status, unsynced_);
  if (status == Status::kOk) return status;
  unsynced_.report_later(object, status);
  if (!had_loss && unsynced_.loss_in(object) != Status::kOk) warn_of_loss(name);
  return status;
}

Status ObjectFiles::sync_all() {
  Status outcome = Status::kOk;
  const auto note = [&outcome](Status status) {
    if (outcome == Status::kOk) outcome = status;
  };
  {
    const std::lock_guard one_sync(sync_of_all_);
    if (const uint64_t unlisted = unsynced_.last_unlisted_change(); unlisted != 0) {
      note(status_of(::syncfs(root_.fd()), "sync the store"));
      unsynced_.end_sync_of_all(unlisted, outcome);
    }
  }
  for (const std::string& object : unsynced_.objects()) note(sync_file(object));
  note(unsynced_.any_loss());
  marker_.update(outcome, unsynced_);
  return outcome == Status::kOk ? sync_names() : outcome;
}

Status ObjectFiles::flush(std::string_view object) {
  Status status = sync_file(object);
  const Status unreported = unsynced_.take_report(object);
  if (status == Status::kOk) status = unreported;
  if (status == Status::kOk) status = unsynced_.loss_in(object);
  return status == Status::kOk ? sync_names() : status;
}

Status ObjectFiles::flush_all() {
  const Status status = sync_all();
  const Status unreported = unsynced_.take_report_for_all();
  return status == Status::kOk ? unreported : status;
}

int64_t ObjectFiles::cost_of(const std::string& file) const {
  struct stat status {};
  const bool counts = quota_.is_bounded() &&
                      ::fstatat(folder_.get(), file.c_str(), &status, AT_SYMLINK_NOFOLLOW) == 0;
  return counts ? cost_of_file(status) : 0;
}

}  // namespace filed
