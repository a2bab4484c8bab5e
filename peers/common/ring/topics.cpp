#include "peers/common/ring/topics.hpp"

#include <sstream>

#include <fmt/core.h>

namespace ring {

NodeDirectory NodeDirectory::from_text(std::string_view text) {
  std::istringstream words{std::string(text)};
  NodeDirectory directory;
  words >> directory.version;
  for (Entry entry; words >> entry.host >> entry.ip >> entry.port >> entry.is_in_reach;) {
    directory.entries.push_back(entry);
  }
  return directory;
}

std::string NodeDirectory::text() const {
  std::string text = fmt::format("{}\n", version);
  for (const Entry& entry : entries) {
    text += fmt::format("{} {} {} {:d}\n", entry.host, entry.ip, entry.port, entry.is_in_reach);
  }
  return text;
}

std::string NodeDirectory::elasticache_config() const {
  std::string nodes;
  for (const Entry& entry : entries) {
    nodes += fmt::format("{}{}|{}|{}", nodes.empty() ? "" : " ", entry.host, entry.ip, entry.port);
  }
  return fmt::format("{}\n{}\n", version, nodes);
}

}  // namespace ring
