#include "xseg/direct/prefixes.hpp"

#include "xseg/layout/prefix_file.hpp"
#include "xseg/os/text_file.hpp"
#include "xseg/stamp.hpp"

namespace xseg {
namespace {

constexpr size_t kLargestFile = size_t{16} << 20;

}  // namespace

void let_reads_pass(const Binding& binding, const std::vector<std::string>& prefixes) {
  FileStamp stamp{};
  write_stamp(stamp, PrefixFile::kMagic, PrefixFile::kVersion);
  std::string bytes(reinterpret_cast<const char*>(&stamp), sizeof stamp);
  for (const std::string& prefix : prefixes) {
    if (prefix.size() <= limits::kKeyBytes) bytes += static_cast<char>(prefix.size()) + prefix;
  }
  binding.segment().directory().replace_file(
      PrefixFile::name_for(binding.port().name.view(), binding.id()), bytes);
  binding.allow(DirectReads::kPastIt);
}

void PrefixSet::add_those_of(const Segment& segment, RunId run) {
  Control& control = segment.control();
  const std::string name = PrefixFile::name_for(control[control[run].port].name.view(), run);
  const std::string path = segment.directory().path(name);
  const Fd fd = segment.directory().open_file(name);
  check_stamp(fd.get(), sizeof(FileStamp), PrefixFile::kMagic, PrefixFile::kVersion, path);
  const std::string bytes = read_file(fd.get(), path, kLargestFile);
  std::vector<std::string> prefixes;
  for (size_t at = sizeof(FileStamp); at < bytes.size(); at += 1 + prefixes.back().size())
    prefixes.emplace_back(bytes, at + 1, static_cast<uint8_t>(bytes[at]));
  add(std::move(prefixes));
}

void PrefixSet::add(std::vector<std::string> prefixes) {
  for (std::string& prefix : prefixes) {
    prefix.empty() ? first_bytes_.set() : first_bytes_.set(static_cast<uint8_t>(prefix.front()));
    sorted_.push_back(std::move(prefix));
  }
  std::ranges::sort(sorted_);
  std::vector<std::string> shortest;
  for (std::string& prefix : sorted_) {
    if (shortest.empty() || !prefix.starts_with(shortest.back()))
      shortest.push_back(std::move(prefix));
  }
  sorted_ = std::move(shortest);
}

}  // namespace xseg
