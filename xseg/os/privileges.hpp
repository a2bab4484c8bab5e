#pragma once

#include <linux/capability.h>
#include <sys/types.h>

#include <optional>
#include <string>

namespace xseg {

bool has_capability(int capability);

struct User {
  // Throws Error if there is none.
  static User named(const std::string& name);

  uid_t uid;
  gid_t gid;
};

// Becomes the user for good, with no other groups, and unless that is root, gives up every
// capability. With `locks_memory` it keeps what the peers need for that. Throws Error.
void give_up_privileges(std::optional<User> user, bool locks_memory);

}  // namespace xseg
