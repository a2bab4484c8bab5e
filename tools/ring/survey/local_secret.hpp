#pragma once

// The secret that the nodes of a ring on one host make for themselves, when their clients need a
// login and no flag secures their links. It is a file that only their user can read: beside a list
// that is a file, and in /dev/shm for one in etcd, which others may be able to read.

#include <string>

#include "xseg/os/fd.hpp"

namespace skerry::ring_tool {

// `store` is as for --ring. Failures throw xseg::Error.
std::string local_secret_path(const std::string& store);

// For a node, once it is the user that it will stay. Nodes that start together get the same secret.
xseg::Fd open_or_make_local_secret(const std::string& store);

// Writes the open `secret` to that path, unless a file is there.
void restore_local_secret(const std::string& path, const xseg::Fd& secret);

// For a tool. None if there is no such file, or this user may not read it.
xseg::Fd open_local_secret(const std::string& store);

// The path by which a bridge that inherits `secret` reads it, whatever becomes of the file's name.
std::string inherited_path_of(const xseg::Fd& secret);

}  // namespace skerry::ring_tool
