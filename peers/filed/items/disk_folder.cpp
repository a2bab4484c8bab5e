#include "peers/filed/items/disk_folder.hpp"

#include <fcntl.h>

#include <cstdio>

#include "peers/filed/transfer.hpp"
#include "xseg/os/folder.hpp"

namespace filed {
namespace {

class DiskFile final : public LogFile {
 public:
  DiskFile(xseg::Fd fd, bool syncs) : fd_(std::move(fd)), syncs_(syncs) {}

  Status size(uint64_t& bytes) override {
    struct stat file {};
    if (::fstat(fd_.get(), &file) != 0) return failure("get the size of a file of the log");
    bytes = static_cast<uint64_t>(file.st_size);
    return Status::kOk;
  }
  Status read(uint64_t offset, std::span<char> into) override {
    return read_of(fd_.get(), into, offset).run();
  }
  void read_ahead(uint64_t offset, size_t bytes) override {
    ::posix_fadvise(fd_.get(), static_cast<off_t>(offset), static_cast<off_t>(bytes),
                    POSIX_FADV_WILLNEED);
  }
  Status write(uint64_t offset, std::string_view bytes) override {
    return write_of(fd_.get(), bytes, offset).run();
  }
  Status truncate(uint64_t bytes) override {
    return status_of(::ftruncate(fd_.get(), static_cast<off_t>(bytes)), "truncate the log");
  }
  Status allocate(uint64_t bytes) override {
    errno = ::posix_fallocate(fd_.get(), 0, static_cast<off_t>(bytes));
    return errno != 0 ? failure("reserve disk space for the log") : Status::kOk;
  }
  Status sync() override { return status_of(syncs_ ? ::fdatasync(fd_.get()) : 0, "sync the log"); }

 private:
  xseg::Fd fd_;
  bool syncs_;
};

}  // namespace

Status DiskFolder::list(std::vector<std::string>& names) {
  errno = 0;
  names = xseg::entries_of(folder_.get());
  return errno != 0 ? failure("list the folder log") : Status::kOk;
}

Status DiskFolder::open(const std::string& name, std::unique_ptr<LogFile>& file) {
  xseg::Fd fd(::openat(folder_.get(), name.c_str(), O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC,
                       S_IRUSR | S_IWUSR));
  if (!fd) return failure("open the file log/" + name);
  file = std::make_unique<DiskFile>(std::move(fd), syncs_);
  return Status::kOk;
}

Status DiskFolder::remove(const std::string& name) {
  if (::unlinkat(folder_.get(), name.c_str(), 0) == 0 || errno == ENOENT) return Status::kOk;
  return failure("remove the file log/" + name);
}

Status DiskFolder::rename(const std::string& from, const std::string& to) {
  return status_of(::renameat(folder_.get(), from.c_str(), folder_.get(), to.c_str()),
                   "rename a file of the log");
}

Status DiskFolder::sync() {
  return status_of(syncs_ ? ::fsync(folder_.get()) : 0, "sync the folder log");
}

}  // namespace filed
