// `xseg list` and `xseg create`.

#include <fmt/format.h>

#include "peers/common/terminal/text.hpp"
#include "tools/xseg/commands.hpp"
#include "tools/xseg/snapshot.hpp"
#include "xseg/binding.hpp"

namespace xseg_tool {
namespace {

bool exists(const std::string& name) {
  return std::ranges::binary_search(xseg::Directory::names(), name);
}

Json entry_of(const std::string& name) {
  Json entry = {{"name", name}, {"state", "unreadable"}};
  try {
    const xseg::Directory directory = xseg::Directory::open(name);
    entry["state"] = directory.in_use() ? "live" : "stale";
    entry["dirty"] = !directory.dirty_files().empty();
    const xseg::Segment segment = xseg::Segment::open(name);
    entry["state"] = state_of(segment);
    const xseg::Transport probe(segment);  // Throws if this process cannot open the transport.
  } catch (const xseg::Error& error) {
    entry["problem"] = error.what();
  }
  return entry;
}

[[noreturn]] void throw_exists(const std::string& name) {
  throw xseg::Error(
      fmt::format("there is already a segment {0}. Start peers on it with `--segment {1}`, choose "
                  "another name, or remove it with `xseg destroy {1}` once nobody uses it.",
                  xseg::quoted(name), name));
}

}  // namespace

void list(const Config& config) {
  Json entries = Json::array();
  std::vector<terminal::Row> rows;
  for (const std::string& name : xseg::Directory::names()) {
    const Json entry = entry_of(name);
    if (entry.contains("problem") && !exists(name)) continue;  // It was removed just now.
    entries.push_back(entry);
    const bool is_dirty = entry.value("dirty", false);
    rows.push_back(
        {name, entry["state"].get<std::string>(),
         is_dirty ? "holds dirty data" : terminal::printable(entry.value("problem", ""))});
  }
  print_result(config, {{"segments", entries}}, terminal::table_text(rows));
}

void create(const Config& config) {
  const std::string name = config.text("NAME");
  if (exists(name)) throw_exists(name);
  xseg::Directory directory = xseg::Directory::claim(name);
  // Another process may have created the segment since the check above.
  if (directory.has_file(xseg::Directory::kControlFile)) throw_exists(name);
  try {
    // Enough for a first peer that originates requests. The file grows as more come.
    const size_t bytes = xseg::transport_bytes_for(1, size_t{1} << 20, 1);
    xseg::Segment::create(std::move(directory), {.transport_bytes = bytes, .has_owner = false});
  } catch (const xseg::Error&) {
    xseg::Directory::destroy(name);
    throw;
  }
}

}  // namespace xseg_tool
