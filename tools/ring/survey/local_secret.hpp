#pragma once

// The secret that the nodes of a ring on one host generate for their links, when their clients need
// a login and no flag secures the links. It is a file that only their user can read. If the list is
// a file, the secret is beside it. If the list is in etcd, which others may be able to read, the
// secret is in /dev/shm.
//
// In each function, `store` is the value of --ring. Failures throw xseg::Error.

#include <string>

#include "xseg/os/fd.hpp"

namespace skerry::ring_tool {

std::string local_secret_path(const std::string& store);

// Opens the secret for a node, or creates it. Call this after the process has changed to its final
// user. Nodes that start together get the same secret.
xseg::Fd open_or_make_local_secret(const std::string& store);

// Writes the open `secret` back to its path, unless a file is there.
void restore_local_secret(const std::string& path, const xseg::Fd& secret);

// Opens the secret for a tool. The descriptor is empty if there is no such file, or if this user
// may not read it.
xseg::Fd open_local_secret(const std::string& store);

// The path at which a bridge that inherits `secret` can read it, even if the file has been removed.
std::string inherited_path_of(const xseg::Fd& secret);

}  // namespace skerry::ring_tool
