#include "peers/common/clients/address_table.hpp"

#include <bit>

namespace clients {
namespace {

constexpr uint32_t kSmallestArray = 64;

constexpr size_t offset_of(size_t entry) { return sizeof(TableHeader) + entry * sizeof(Address); }

std::string file_of(const xseg::PortRecord& port) {
  return std::string(port.name.view()) + ".clients";
}

TableHeader& header_of(const xseg::Mapping& mapping) {
  return *reinterpret_cast<TableHeader*>(mapping.bytes().data());
}

std::span<Address> entries_of(const xseg::Mapping& mapping, TableHeader::Range range) {
  return {reinterpret_cast<Address*>(&mapping.bytes()[offset_of(range.first)]), range.size};
}

xseg::StateFile provide(const xseg::Directory& directory, const std::string& name) {
  auto file = xseg::StateFile::provide(directory, name, TableHeader::kMagic, TableHeader::kVersion,
                                       sizeof(TableHeader), sizeof(TableHeader));
  if (!file) throw xseg::Error("/dev/shm has no room for {}", directory.path(name));
  if (file->is_new()) file->stamp(TableHeader::kMagic, TableHeader::kVersion);
  return std::move(*file);
}

}  // namespace

TableWriter::TableWriter(const xseg::Binding& binding)
    : serial_(binding.record().state.load().serial),
      file_(provide(binding.segment().directory(), file_of(binding.port()))),
      mapping_(file_.fd(), offset_of(TableHeader::kMaxEntries)) {}

void TableWriter::set(xseg::WorkerId worker, uint32_t stream, const Address& address) const {
  TableHeader::Array& array = header_of(mapping_).arrays[raw(worker)];
  if (stream >= array.entries.load().size &&
      !grow(array, std::max(kSmallestArray, std::bit_ceil(stream + 1)))) {
    return;
  }
  entries_of(mapping_, array.entries)[stream] = address;
  if (array.serial != serial_) array.serial = serial_;
}

bool TableWriter::grow(TableHeader::Array& array, uint32_t size) const {
  std::atomic<uint32_t>& used = header_of(mapping_).used_entries;
  uint32_t first = used;
  do {
    if (size > TableHeader::kMaxEntries - first ||
        !xseg::reserve_pages(file_.fd(), offset_of(first), size * sizeof(Address))) {
      return false;
    }
  } while (!used.compare_exchange_strong(first, first + size));
  const TableHeader::Range larger{first, size};
  std::ranges::copy(entries_of(mapping_, array.entries), entries_of(mapping_, larger).begin());
  array.entries = larger;
  return true;
}

TableReader::TableReader(const xseg::Segment& segment, const xseg::RunRecord& run)
    : serial_(run.state.load().serial) {
  const std::string name = file_of(segment.control()[run.port]);
  try {
    const xseg::Fd fd = segment.directory().open_file(name);
    xseg::check_stamp(fd.get(), sizeof(TableHeader), TableHeader::kMagic, TableHeader::kVersion,
                      name);
    mapping_.emplace(fd.get(), offset_of(TableHeader::kMaxEntries), xseg::Mapping::Access::kRead);
  } catch (const xseg::Error&) {
    // Only a port that serves network clients has the file.
  }
}

Address TableReader::find(xseg::WorkerId worker, uint32_t stream) const {
  if (!mapping_) return {};
  const TableHeader::Array& array = header_of(*mapping_).arrays[raw(worker)];
  const TableHeader::Range range = array.entries;
  const bool is_listed = array.serial == serial_ && stream < range.size;
  return is_listed ? entries_of(*mapping_, range)[stream] : Address{};
}

}  // namespace clients
