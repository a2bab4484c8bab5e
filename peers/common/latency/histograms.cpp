#include "peers/common/latency/histograms.hpp"

#include "xseg/os/file_status.hpp"

namespace latency {
namespace {

std::string file_of(std::string_view port) { return std::string(port) + ".latency"; }

std::span<Row> rows_of(const xseg::Mapping& mapping) {
  const std::span<std::byte> rows = mapping.bytes().subspan(sizeof(FileHeader));
  return {reinterpret_cast<Row*>(rows.data()), rows.size() / sizeof(Row)};
}

xseg::Mapping provide(const xseg::Directory& directory, const std::string& name, size_t bytes) {
  const auto file = xseg::StateFile::provide(directory, name, FileHeader::kMagic,
                                             FileHeader::kVersion, sizeof(FileHeader), bytes);
  if (!file) throw xseg::Error("/dev/shm has no room for {}", directory.path(name));
  if (file->is_new()) file->stamp(FileHeader::kMagic, FileHeader::kVersion);
  return {file->fd(), bytes};
}

}  // namespace

File::File(const xseg::Directory& directory, std::string_view port, unsigned threads)
    : mapping_(provide(directory, file_of(port), sizeof(FileHeader) + threads * sizeof(Row))) {}

Row& File::row(unsigned thread) const { return rows_of(mapping_)[thread]; }

std::optional<Histograms> histograms_of(const xseg::Directory& directory,
                                        std::string_view port) try {
  const std::string name = file_of(port);
  if (!directory.has_file(name)) return std::nullopt;
  const xseg::Fd fd = directory.open_file(name);
  xseg::check_stamp(fd.get(), sizeof(FileHeader), FileHeader::kMagic, FileHeader::kVersion, name);
  const xseg::Mapping mapping(fd.get(), static_cast<size_t>(xseg::status_of(fd.get()).st_size),
                              xseg::Mapping::Access::kRead);
  Histograms histograms;
  for (const Row& row : rows_of(mapping)) {
    for (size_t kind = 0; kind < kKinds; ++kind) {
      histograms[kind].sum_us += row.kinds[kind].sum_us;
      for (size_t bucket = 0; bucket < kBuckets; ++bucket)
        histograms[kind].buckets[bucket] += row.kinds[kind].buckets[bucket];
    }
  }
  return histograms;
} catch (const xseg::Error&) {
  return std::nullopt;
}

}  // namespace latency
