#pragma once

// Room in /dev/shm that a supervised segment keeps for itself, as the file `spare`. When something
// else has filled /dev/shm, this is what lets a peer restart, and a small file be replaced.
// It has a small usual size, and the pages of a dead peer until its successor takes them. Clients'
// values never take any of it.
//
// Any thread of any process may call these. They do not throw. All but the first do nothing if the
// segment has no such file.

#include "xseg/directory.hpp"
#include "xseg/layout/control.hpp"

namespace xseg {

constexpr const char* kSpareFile = "spare";

// A client that only asks is part of a peer's start, or of an operator's command.
inline bool may_use_spare_space(Control& control, const RunRecord& run) {
  return control[run.port].is_supervised || run.profile.has(kOnlyAsks);
}

// Brings the file to its usual size. It grows as far as there is room, and is made if it is
// missing. While a peer `is_starting`, it shrinks only if /dev/shm has as much free as the file
// holds.
void tend_spare_space(const Directory& directory, size_t usual_bytes, bool is_starting);
// Takes pages that were just freed, before whatever fills /dev/shm does.
void add_spare_space(const Directory& directory, size_t bytes);
// Gives at least `bytes` of it back to /dev/shm, or all that is left. False if nothing was left.
bool release_spare_space(const Directory& directory, size_t bytes);

// Calls `attempt`, which takes `bytes` of /dev/shm or returns false. After a failure, it releases
// that much and tries again. Another process may be quicker to take it, so there are a few tries.
template <typename Attempt>
bool try_with_spare_space(const Directory& directory, size_t bytes, Attempt attempt) {
  constexpr int kMostReleases = 3;
  for (int releases = 0; !attempt(); ++releases) {
    if (releases == kMostReleases || !release_spare_space(directory, bytes)) return false;
  }
  return true;
}

}  // namespace xseg
