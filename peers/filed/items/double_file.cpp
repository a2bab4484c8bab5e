#include "peers/filed/items/double_file.hpp"

#include "peers/common/bytes/layout.hpp"
#include "peers/filed/disk_quota.hpp"
#include "xseg/segment.hpp"

namespace filed::double_file {
namespace {

// A copy is this header and the contents, padded to whole blocks so that one bad block spares the
// other copy. The numbers are little-endian.
struct CopyHeader {
  uint64_t checksum;  // Of the rest of the copy, without the padding.
  uint64_t bytes;     // With the header, and without the padding.
};

uint64_t checksum_of_copy(std::string_view copy) {
  return xseg::hash_key(copy.substr(sizeof(CopyHeader::checksum)), 0);
}

std::optional<std::string> contents_of_copy(std::string_view copy) {
  if (copy.size() < sizeof(CopyHeader)) return std::nullopt;
  const auto header = bytes::read<CopyHeader>(copy);
  if (header.bytes < sizeof header || header.bytes > copy.size()) return std::nullopt;
  copy = copy.substr(0, header.bytes);
  if (header.checksum != checksum_of_copy(copy)) return std::nullopt;
  return std::string(copy.substr(sizeof header));
}

}  // namespace

uint64_t bytes_for(uint64_t contents) {
  return 2 * static_cast<uint64_t>(DiskQuota::whole_blocks(sizeof(CopyHeader) + contents));
}

std::optional<std::string> read(LogFile& file) {
  uint64_t size = 0;
  if (file.size(size) != Status::kOk) return std::nullopt;
  std::string both(size, '\0');
  // A half that cannot be read fails its checksum.
  file.read(0, std::span(both).first(size / 2));
  file.read(size / 2, std::span(both).subspan(size / 2));
  std::optional<std::string> first = contents_of_copy(both);
  return first ? std::move(first) : contents_of_copy(std::string_view(both).substr(size / 2));
}

Status write_draft(LogFolder& folder, const std::string& name, std::string_view contents) {
  CopyHeader header{0, sizeof(CopyHeader) + contents.size()};
  std::string copy = std::string(bytes::bytes_of(header)).append(contents);
  header.checksum = checksum_of_copy(copy);
  copy.replace(0, sizeof header, bytes::bytes_of(header));
  copy.resize(bytes_for(contents.size()) / 2);

  std::unique_ptr<LogFile> file;
  Status status = folder.remove(name);
  if (status == Status::kOk) status = folder.open(name, file);
  if (status == Status::kOk) status = file->write(0, copy + copy);
  if (status == Status::kOk) status = file->sync();
  if (status != Status::kOk) folder.remove(name);
  return status;
}

}  // namespace filed::double_file
