#include "tools/bench/trace.hpp"

#include <endian.h>
#include <zlib.h>

#include <algorithm>
#include <array>
#include <memory>

#include <fmt/format.h>

#include "xseg/os/error.hpp"

namespace bench {
namespace {

constexpr size_t kMaxTraceLength = size_t{1} << 28;

std::vector<uint32_t> read_numbers(const std::string& path) {
  const std::string name = "the trace " + xseg::quoted(path);
  const std::unique_ptr<gzFile_s, decltype(&::gzclose)> file(::gzopen(path.c_str(), "rbe"),
                                                             &::gzclose);
  if (!file) xseg::throw_errno("open " + name);
  std::vector<uint32_t> numbers;
  std::array<uint32_t, 4096> chunk{};
  int size = sizeof chunk;
  while (size == sizeof chunk) {
    size = ::gzread(file.get(), chunk.data(), sizeof chunk);
    int status = Z_OK;
    ::gzerror(file.get(), &status);
    if (status == Z_ERRNO) xseg::throw_errno("read " + name);
    if (status != Z_OK) throw xseg::Error(name + " is damaged or cut short: gzip cannot unpack it");
    std::transform(chunk.begin(), chunk.begin() + size / 4, std::back_inserter(numbers),
                   [](uint32_t number) { return be32toh(number); });
    if (numbers.size() > kMaxTraceLength) {
      throw xseg::Error(fmt::format("{} has over {} requests. Split it.", name, kMaxTraceLength));
    }
  }
  if (numbers.empty() || size % 4 != 0) {
    throw xseg::Error(fmt::format("{} has {} bytes, so it is not a run of 32-bit keys", name,
                                  numbers.size() * 4 + static_cast<size_t>(size % 4)));
  }
  return numbers;
}

}  // namespace

Trace Trace::read(const std::string& path) {
  std::vector<uint32_t> requests = read_numbers(path);
  std::vector<uint32_t> keys = requests;
  std::sort(keys.begin(), keys.end());
  keys.erase(std::unique(keys.begin(), keys.end()), keys.end());
  keys.shrink_to_fit();
  for (uint32_t& request : requests)
    request = static_cast<uint32_t>(std::ranges::lower_bound(keys, request) - keys.begin());
  return {std::move(keys), std::move(requests)};
}

}  // namespace bench
