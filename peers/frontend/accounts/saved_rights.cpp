#include "peers/frontend/accounts/saved_rights.hpp"

#include "xseg/os/error.hpp"
#include "xseg/os/text_file.hpp"

namespace frontend {
namespace {

// The file has a heading, a line for each user, an empty line, and then the text.
constexpr unsigned kSavedRightsVersion = 1;
constexpr size_t kLargestSavedRights = size_t{16} << 20;

std::string heading_for(const std::string& path) {
  return fmt::format("version {} of {}\n", kSavedRightsVersion, xseg::quoted(path));
}

std::string saved_rights_file(std::string_view port) {
  return fmt::format("{}.saved-rights", port);
}

}  // namespace

std::optional<SavedRights> SavedRights::load(const xseg::Directory& segment, std::string_view port,
                                             const std::string& path) {
  const std::string name = saved_rights_file(port);
  if (!segment.has_file(name)) return std::nullopt;
  const std::string file =
      xseg::read_file(segment.open_file(name).get(), segment.path(name), kLargestSavedRights);
  const size_t blank = file.find("\n\n");
  if (!file.starts_with(heading_for(path)) || blank == std::string::npos) return std::nullopt;
  SavedRights saved{.text = file.substr(blank + 2)};
  for (size_t end = file.find('\n'); end < blank;) {
    const size_t start = end + 1;
    end = file.find('\n', start);
    saved.users.insert(file.substr(start, end - start));
  }
  return saved;
}

void SavedRights::save(const xseg::Directory& segment, std::string_view port,
                       const std::string& path) const {
  std::string file = heading_for(path);
  for (const std::string& user : users) {
    if (!user.empty()) file.append(user).push_back('\n');
  }
  segment.replace_file(saved_rights_file(port), file + '\n' + text);
}

}  // namespace frontend
