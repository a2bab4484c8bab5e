#include "peers/proxy/record/record_file.hpp"

#include <fmt/format.h>

#include "peers/common/items/settings.hpp"
#include "peers/proxy/record/layout.hpp"
#include "peers/proxy/record/version1.hpp"
#include "xseg/os/error.hpp"
#include "xseg/stamp.hpp"

namespace proxy {

RecordFile::RecordFile(const xseg::Segment& segment, const std::string& port, size_t page_bytes)
    : segment_(segment),
      name_(items::record_file_of(port)),
      bytes_(sizeof(RecordHeader) + page_bytes) {
  open();
}

std::span<std::byte> RecordFile::acquire() {
  // While we waited, the previous run may have removed the file, or another may have enlarged it.
  for (file_->acquire(); !file_->is_current(); file_->acquire()) open();
  file_->stamp(RecordHeader::kMagic, RecordHeader::kVersion);
  return file_->memory();
}

void RecordFile::close(bool is_needed) {
  if (!is_needed) directory_.discard_file(name_);
  file_->release();
}

void RecordFile::open() {
  file_.reset();  // Releases any lock.
  if (directory_.has_file(name_) &&
      xseg::version_in(directory_.open_file(name_).get(), directory_.path(name_)) ==
          version1::kVersion) {
    convert_from_version1();
  }
  file_ = provide(name_, RecordHeader::kVersion, bytes_);
  xseg::prefault(file_->memory());
}

// The old file stays intact until the new one is renamed over it.
void RecordFile::convert_from_version1() const {
  const xseg::StateFile old = provide(name_, version1::kVersion, version1::kHeaderBytes);
  old.acquire();
  if (!old.is_current()) return;  // Another run has converted it.
  const std::string draft = name_ + xseg::Directory::kDraftEnding;
  directory_.remove_file(draft);
  const xseg::StateFile converted =
      provide(draft, RecordHeader::kVersion,
              old.memory().size() - version1::kHeaderBytes + sizeof(RecordHeader));
  version1::convert(old.memory(), converted.memory(), segment_.now_ns());
  converted.stamp(RecordHeader::kMagic, RecordHeader::kVersion);
  directory_.rename_file(draft, name_);
}

xseg::StateFile RecordFile::provide(const std::string& name, uint32_t version, size_t bytes) const {
  const size_t header_bytes = std::min(bytes, sizeof(RecordHeader));
  auto file = xseg::StateFile::provide(directory_, name, RecordHeader::kMagic, version,
                                       header_bytes, bytes);
  if (file) return std::move(*file);
  throw xseg::Error(fmt::format(
      "the proxy's record needs {} MiB in /dev/shm, which has {} MiB free. Lower --record-size "
      "or enlarge /dev/shm.",
      (bytes >> 20) + 1, directory_.free_bytes() >> 20));
}

}  // namespace proxy
