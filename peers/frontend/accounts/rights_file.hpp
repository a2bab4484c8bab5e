#pragma once

#include <functional>
#include <map>
#include <optional>
#include <string>

#include "peers/common/acl/rights.hpp"

namespace frontend {

// The contents of the TOML file of --rights.
struct RightsFile {
  // Returns the usual form of a user's name, or nothing if there is no such user.
  using FindUser = std::function<std::optional<std::string>(std::string_view user)>;

  // Throws xseg::Error, which names `path` and the line.
  static RightsFile parse(std::string_view text, const std::string& path,
                          const FindUser& find_user);

  std::map<std::string, acl::Rights> users{};
  std::optional<acl::Rights> of_others{};
};

}  // namespace frontend
