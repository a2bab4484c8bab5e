#pragma once

#include <string_view>

#include "xseg/direct/prefixes.hpp"

namespace acl {

// What a login may do. By default, that is everything.
struct Rights {
  bool may_read(std::string_view key) const {
    return has_all_keys || (!key.empty() && prefixes.matches(key));
  }
  bool may_write(std::string_view key) const { return !is_read_only && may_read(key); }
  // Whether there is any item that the login may not change.
  bool limits_items() const { return is_read_only || !has_all_keys; }
  bool is_restricted() const { return limits_items() || !is_admin; }

  bool is_read_only = false;
  bool is_admin = true;
  bool has_all_keys = true;  // Otherwise it has the keys that start with one of `prefixes`.
  xseg::PrefixSet prefixes{};
};

}  // namespace acl
