#include "peers/proxy/record/record_file.hpp"

#include <unistd.h>

#include <fmt/format.h>

#include "peers/common/items/settings.hpp"
#include "peers/proxy/record/layout.hpp"
#include "peers/proxy/record/version1.hpp"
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
  xseg::FileStamp stamp{};
  xseg::checked(::pread(fd_.get(), &stamp, sizeof stamp, 0), "read " + directory_.path(name_));
  if (stamp.magic == RecordHeader::kMagic && stamp.version == version1::kVersion) {
    convert_from_version1();
    fd_ = directory_.open_file(name_);
  }
  if (stamp.magic != 0) {
    xseg::check_stamp(fd_.get(), sizeof(RecordHeader), RecordHeader::kMagic, RecordHeader::kVersion,
                      directory_.path(name_));
  }
  reserve(fd_, name_, bytes_, stamp.magic == 0);
  memory_ = mapping_
                .emplace(fd_.get(),
                         static_cast<size_t>(xseg::status_of(fd_.get(), kRecordInErrors).st_size))
                .bytes();
  xseg::prefault(memory_);
}

// The old file stays whole until the new one takes its name.
void RecordFile::convert_from_version1() {
  xseg::check_stamp(fd_.get(), version1::kHeaderBytes, RecordHeader::kMagic, version1::kVersion,
                    directory_.path(name_));
  xseg::lock_byte(fd_.get(), kLockByte);
  const auto status = xseg::status_of(fd_.get(), kRecordInErrors);
  if (status.st_nlink == 0) return;  // Another run has come first.
  const auto old_bytes = static_cast<size_t>(status.st_size);
  const size_t bytes = old_bytes - version1::kHeaderBytes + sizeof(RecordHeader);
  const std::string draft = name_ + xseg::Directory::kDraftEnding;
  directory_.remove_file(draft);
  const xseg::Fd fd = directory_.create_file(draft);
  reserve(fd, draft, bytes, true);
  const xseg::Mapping old(fd_.get(), old_bytes);
  const xseg::Mapping converted(fd.get(), bytes);
  version1::convert(old.bytes(), converted.bytes());
  xseg::write_stamp(reinterpret_cast<RecordHeader*>(converted.bytes().data())->stamp,
                    RecordHeader::kMagic, RecordHeader::kVersion);
  directory_.rename_file(draft, name_);
}

void RecordFile::reserve(const xseg::Fd& fd, const std::string& name, size_t bytes,
                         bool is_new) const {
  if (xseg::reserve_pages(fd.get(), 0, bytes)) return;
  if (is_new) directory_.remove_file(name);
  throw xseg::Error(fmt::format(
      "the proxy's record needs {} MiB in /dev/shm, which has {} MiB free. Lower --record-size "
      "or enlarge /dev/shm.",
      (bytes >> 20) + 1, directory_.free_bytes() >> 20));
}

}  // namespace proxy
