#include "peers/common/storage/store_identity.hpp"

#include <climits>

#include "xseg/os/error.hpp"
#include "xseg/stamp.hpp"

namespace storage {
namespace {

struct Record {
  static constexpr uint64_t kMagic = 0x4b4e'494c'5359'4b53;  // "SKYSLINK"
  static constexpr uint32_t kVersion = 1;

  xseg::FileStamp stamp;
  uint64_t token;
  std::array<char, PATH_MAX> path;  // Zeroes follow it.
};
static_assert(sizeof(Record) == 4120);

}  // namespace

std::optional<StoreIdentity> StoreIdentity::of(const xseg::Directory& segment) {
  if (!segment.has_file(kStoreFile)) return std::nullopt;
  const xseg::Fd fd = segment.open_file(kStoreFile);
  xseg::check_stamp(fd.get(), sizeof(Record), Record::kMagic, Record::kVersion,
                    segment.path(kStoreFile));
  Record record{};
  xseg::checked(::pread(fd.get(), &record, sizeof record, 0), "read " + segment.path(kStoreFile));
  record.path.back() = '\0';
  return StoreIdentity{record.token, record.path.data()};
}

void StoreIdentity::write_to(const xseg::Directory& segment) const {
  Record record{};
  record.token = token;
  path.copy(record.path.data(), record.path.size() - 1);
  xseg::write_stamp(record.stamp, Record::kMagic, Record::kVersion);
  segment.replace_file(kStoreFile, {reinterpret_cast<const char*>(&record), sizeof record});
}

}  // namespace storage
