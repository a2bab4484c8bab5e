#include "peers/filed/flash/flash_files.hpp"

#include <sys/statvfs.h>

#include "xseg/log.hpp"
#include "xseg/os/file_lock.hpp"
#include "xseg/os/file_status.hpp"
#include "xseg/os/retry.hpp"

namespace filed {
namespace {

// The file is sparse, so the disk may fill up later.
void warn_if_disk_is_small(int fd, const flash::File& file) {
  struct statvfs disk {};
  const auto used = static_cast<uint64_t>(xseg::status_of(fd).st_blocks) * 512;
  if (::fstatvfs(fd, &disk) != 0 || used + disk.f_bavail * disk.f_frsize >= file.bytes) return;
  xseg::log(
      xseg::Level::kWarning,
      fmt::format("the disk of {} has room for only {} MiB of its {} MiB", xseg::quoted(file.path),
                  (used + disk.f_bavail * disk.f_frsize) >> 20, file.bytes >> 20));
}

}  // namespace

FlashFiles::FlashFiles(std::vector<flash::File> files) : files_(std::move(files)) {
  for (const flash::File& file : files_) {
    const std::string name = xseg::quoted(file.path);
    const int flags = O_RDWR | O_CREAT | O_CLOEXEC | O_NOCTTY;
    const int fd = xseg::checked(::open(file.path.c_str(), flags, S_IRUSR | S_IWUSR),
                                 "open " + name + " for -o ext_path");
    fds_.emplace_back(fd);
    if (!S_ISREG(xseg::status_of(fd, name).st_mode))
      throw xseg::Error("-o ext_path needs a plain file, and {} is none", name);
    ::posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
  }
}

void FlashFiles::acquire(bool waits) {
  if (std::exchange(is_acquired_, true)) return;
  for (size_t i = 0; i < files_.size(); ++i) {
    const int fd = fds_[i].get();
    // A filed that was just killed may hold the lock for a moment longer. memcached's own lock is
    // in the way of this one too.
    if (waits) xseg::lock_byte(fd, 0);
    if (!xseg::retry_for(std::chrono::seconds(2), [fd] { return xseg::try_lock_byte(fd, 0); })) {
      throw xseg::Error("{} is in use. Stop its server, or give -o ext_path another file.",
                        xseg::quoted(files_[i].path));
    }
  }
  for (size_t i = 0; i < files_.size(); ++i) {
    const flash::File& file = files_[i];
    xseg::checked(
        ::ftruncate(fds_[i].get(), static_cast<off_t>(file.bytes)),
        fmt::format("give {} a size of {} MiB", xseg::quoted(file.path), file.bytes >> 20));
    warn_if_disk_is_small(fds_[i].get(), file);
  }
}

void FlashFiles::close() const {
  for (const xseg::Fd& fd : fds_) xseg::unlock_byte(fd.get(), 0);
}

int FlashFiles::find(flash::Place place, uint64_t bytes) const {
  const bool is_within = place.file < files_.size() && place.offset <= files_[place.file].bytes &&
                         bytes <= files_[place.file].bytes - place.offset;
  return is_within ? fds_[place.file].get() : -1;
}

}  // namespace filed
