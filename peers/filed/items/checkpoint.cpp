#include "peers/filed/items/checkpoint.hpp"

#include "peers/common/bytes/layout.hpp"
#include "peers/filed/items/double_file.hpp"

namespace filed {
namespace {

// The contents are the seed, the next id, and the regions. A region is its id, its count and its
// bitmap. All are little-endian 64-bit words.
constexpr size_t kWord = sizeof(uint64_t);

}  // namespace

uint64_t Checkpoint::bytes_for(size_t regions, uint64_t records) {
  return double_file::bytes_for((2 + regions * 3) * kWord + records / 8);
}

std::optional<Checkpoint> Checkpoint::read_from(LogFile& file) {
  const std::optional<std::string> contents = double_file::read(file);
  if (!contents || contents->size() < 2 * kWord) return std::nullopt;
  std::string_view rest = *contents;
  Checkpoint checkpoint{bytes::read<uint64_t>(rest), bytes::read<uint64_t>(rest, kWord)};
  for (rest.remove_prefix(2 * kWord); !rest.empty();) {
    if (rest.size() < 2 * kWord) return std::nullopt;
    Region region{bytes::read<uint64_t>(rest), bytes::read<uint64_t>(rest, kWord)};
    rest.remove_prefix(2 * kWord);
    if (region.count > rest.size() / kWord * 64) return std::nullopt;
    region.live.resize((region.count + 63) / 64);
    for (uint64_t& word : region.live) {
      word = bytes::read<uint64_t>(rest);
      rest.remove_prefix(kWord);
    }
    checkpoint.regions.push_back(std::move(region));
  }
  return checkpoint;
}

std::string Checkpoint::contents() const {
  std::string words = std::string(bytes::bytes_of(seed)).append(bytes::bytes_of(next_id));
  for (const Region& region : regions) {
    words.append(bytes::bytes_of(region.id)).append(bytes::bytes_of(region.count));
    for (const uint64_t word : region.live) words += bytes::bytes_of(word);
  }
  return words;
}

}  // namespace filed
