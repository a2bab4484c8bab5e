#pragma once

#include <linux/capability.h>
#include <sys/types.h>

#include <optional>
#include <string>

namespace xseg {

// Returns whether this process has a capability, such as CAP_IPC_LOCK, in its effective set.
bool has_capability(int capability);

struct User {
  // Looks a user up by name. Throws Error if there is none.
  static User named(const std::string& name);

  uid_t uid;
  gid_t gid;
};

// Switches to `user` for good, with no supplementary groups. Unless the process is then root, it
// also drops every capability. With `locks_memory`, it keeps what peers need to lock their memory.
// Throws Error.
void give_up_privileges(std::optional<User> user, bool locks_memory);

}  // namespace xseg
