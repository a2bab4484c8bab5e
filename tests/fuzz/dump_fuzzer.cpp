// The input is tried as a whole dump. Checksums would stop nearly all inputs there, so it is also
// tried as a block's compressed bytes and as its items. Items that are read must be written back as
// the same bytes, and a dump with one byte changed, or cut anywhere, must be refused.

#include <cstdlib>

#include "tools/dump_file/items.hpp"
#include "xseg/os/error.hpp"

namespace {

using namespace skerry::dump_file;

void require(bool holds) {
  if (!holds) std::abort();
}

Sink sink_to(std::string& file) {
  return [&file](std::string_view bytes) { file += bytes; };
}

struct Reading {
  std::string copy;  // A new dump of the items that were read.
  uint64_t items = 0;
  bool is_whole = false;
};

Reading read_all(std::string_view file, size_t largest_value = SIZE_MAX) {
  const auto source = [&file](std::span<char> room) {
    const size_t count = file.copy(room.data(), std::min<size_t>(room.size(), 7));
    file.remove_prefix(count);
    return count;
  };
  Reading reading;
  Writer writer(sink_to(reading.copy));
  try {
    Reader reader(source, "the input");
    while (const std::optional<Reader::Entry> entry = reader.next(largest_value)) {
      require(entry->item.value.size() <= largest_value);
      writer.add(entry->item);
      ++reading.items;
    }
    reading.is_whole = true;
  } catch (const xseg::Error&) {
    reading.is_whole = false;
  }
  writer.finish();
  return reading;
}

std::string dump_of(std::string_view plain, size_t block_bytes, uint64_t items) {
  std::string file;
  BlockWriter blocks(sink_to(file));
  for (size_t start = 0; start < plain.size(); start += block_bytes)
    blocks.write(plain.substr(start, block_bytes));
  blocks.write_end(items);
  return file;
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name.
extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  const std::string_view input(data, size);
  read_all(input);
  if (input.empty() || size > kBlockBytes) return 0;

  std::string framed;
  BlockWriter(sink_to(framed)).write_stored(input.substr(1), static_cast<uint8_t>(input.front()));
  read_all(framed);

  const uint64_t items = read_all(dump_of(input, kBlockBytes, 0), 3).items;
  const std::string file = dump_of(input, kBlockBytes, items);
  const Reading reading = read_all(dump_of(input, size / 3 + 1, items));
  require(reading.items == items && reading.is_whole == (reading.copy == file));

  std::string changed = reading.copy;
  const size_t place = std::hash<std::string_view>()(input) % changed.size();
  require(!read_all(changed.substr(0, place)).is_whole);
  changed[place] ^= 1;
  require(!read_all(changed).is_whole);
  return 0;
}
