#include "peers/proxy/record/record_file.hpp"

#include <unistd.h>

#include <fmt/format.h>

#include "peers/common/items/settings.hpp"
#include "peers/proxy/record/layout.hpp"
#include "xseg/os/file_lock.hpp"
#include "xseg/os/file_status.hpp"
#include "xseg/stamp.hpp"

namespace proxy {
namespace {

constexpr off_t kLockByte = 0;
constexpr const char* kRecordInErrors = "the proxy's record";

}  // namespace

RecordFile::RecordFile(const xseg::Directory& directory, const std::string& port, size_t page_bytes)
    : directory_(directory),
      name_(items::record_file_of(port)),
      bytes_(sizeof(RecordHeader) + page_bytes) {
  open();
}

std::span<std::byte> RecordFile::acquire() {
  xseg::lock_byte(fd_.get(), kLockByte);
  // The run before may have had no use for it, or another may have enlarged it.
  while (xseg::status_of(fd_.get(), kRecordInErrors).st_nlink == 0 ||
         xseg::status_of(fd_.get(), kRecordInErrors).st_size != std::ssize(memory_)) {
    mapping_.reset();  // A mapping keeps its descriptor's lock.
    open();
    xseg::lock_byte(fd_.get(), kLockByte);
  }
  xseg::write_stamp(reinterpret_cast<RecordHeader*>(memory_.data())->stamp, RecordHeader::kMagic,
                    RecordHeader::kVersion);
  return memory_;
}

void RecordFile::close(bool is_needed) {
  if (!is_needed) directory_.discard_file(name_);
  xseg::unlock_byte(fd_.get(), kLockByte);
}

void RecordFile::open() {
  fd_ = directory_.has_file(name_) ? directory_.open_file(name_) : directory_.create_file(name_);
  uint64_t magic = 0;
  xseg::checked(::pread(fd_.get(), &magic, sizeof magic, 0), "read " + directory_.path(name_));
  if (magic != 0) {
    xseg::check_stamp(fd_.get(), sizeof(RecordHeader), RecordHeader::kMagic, RecordHeader::kVersion,
                      directory_.path(name_));
  }
  if (!xseg::reserve_pages(fd_.get(), 0, bytes_)) {
    if (magic == 0) directory_.remove_file(name_);
    throw xseg::Error(fmt::format(
        "the proxy's record needs {} MiB in /dev/shm, which has {} MiB free. Lower --record-size "
        "or enlarge /dev/shm.",
        (bytes_ >> 20) + 1, directory_.free_bytes() >> 20));
  }
  memory_ = mapping_
                .emplace(fd_.get(),
                         static_cast<size_t>(xseg::status_of(fd_.get(), kRecordInErrors).st_size))
                .bytes();
  xseg::prefault(memory_);
}

}  // namespace proxy
