#include "peers/common/flash/files.hpp"

#include <charconv>
#include <filesystem>

namespace flash {
namespace {

constexpr size_t kMaxFiles = 64;
constexpr uint64_t kMaxBytes = uint64_t{64} << 40;

// memcached lets a file end with the kind of items that it is for.
std::string_view without_bucket(std::string_view text) {
  for (const std::string_view bucket :
       {":default", ":compact", ":coldcompact", ":lowttl", ":chunked", ":old"}) {
    if (text.ends_with(bucket)) return text.substr(0, text.size() - bucket.size());
  }
  return text;
}

File parse_file(std::string_view given) {
  const std::string_view text = without_bucket(given);
  const size_t colon = text.rfind(':');
  const std::string_view size = colon == std::string_view::npos ? "" : text.substr(colon + 1);
  double number = 0;
  const char* const unit =
      std::from_chars(size.begin(), size.end(), number, std::chars_format::fixed).ptr;
  const size_t power = unit + 1 == size.end() ? std::string_view("mgtpMGTP").find(*unit) : SIZE_MAX;
  if (colon == 0 || power == SIZE_MAX || !(number > 0)) {
    throw xseg::UsageError(fmt::format(
        "-o ext_path takes FILE:SIZE, with M, G or T after the size, as in /data/flash:64G, not {}",
        xseg::quoted(given)));
  }
  const double bytes = number * static_cast<double>(uint64_t{1} << (20 + 10 * (power % 4)));
  return {std::string(text.substr(0, colon)),
          static_cast<uint64_t>(std::min(bytes, 2.0 * kMaxBytes))};
}

}  // namespace

std::optional<Place> Place::parse(std::string_view name) {
  Place place{};
  const auto [plus, error] = std::from_chars(name.begin(), name.end(), place.file);
  const bool is_valid = error == std::errc() && plus != name.end() && *plus == '+' &&
                        std::from_chars(plus + 1, name.end(), place.offset).ptr == name.end();
  return is_valid ? std::optional(place) : std::nullopt;
}

std::vector<File> files_of(const xseg::Config& config) {
  std::vector<File> files;
  uint64_t total = 0;
  for (const std::string& given : config.list("ext_path")) {
    const File file = parse_file(given);
    for (const File& earlier : files) {
      if (std::filesystem::absolute(earlier.path).lexically_normal() ==
          std::filesystem::absolute(file.path).lexically_normal())
        throw xseg::UsageError("-o ext_path names " + xseg::quoted(file.path) + " twice");
    }
    files.push_back(file);
    total += file.bytes;
    if (files.size() > kMaxFiles || total > kMaxBytes)
      throw xseg::UsageError(fmt::format("-o ext_path takes up to {} files, and 64T", kMaxFiles));
  }
  return files;
}

}  // namespace flash
