#pragma once

// The settings that every peer takes, and those by which `skerry` passes things on to a peer.

#include "xseg/settings/manifest.hpp"

namespace xseg {

// Returns all that the program of a peer with this manifest accepts. A peer with a socket gets
// --listen-fd, and one with a secret file gets --opened.
Manifest with_peer_flags(Manifest manifest);

// -u. `skerry` takes it too, and gives up root itself.
Setting user_setting();
// --opened. See security::SecretFiles.
Setting opened_files_setting();
// --supervisor, for a peer that may have to stop the whole server.
Setting supervisor_setting();

}  // namespace xseg
