#pragma once

// Space in /dev/shm that a supervised segment holds in reserve, as the file `spare`. When something
// else has filled /dev/shm, this space lets a peer restart and a small file be replaced. The file
// has a small usual size, and also holds a dead peer's pages until its successor takes them.
// Clients' values never use it.
//
// Any thread of any process may call these functions, and they do not throw. Only
// `resize_spare_space` creates the file. The others do nothing without it.

#include "xseg/directory.hpp"
#include "xseg/layout/control.hpp"

namespace xseg {

constexpr const char* kSpareFile = "spare";

// Returns whether a run may take pages from the reserve. Supervised peers may. So may a client with
// kOnlyAsks, because it is part of a peer's start or of an operator's command.
inline bool may_use_spare_space(Control& control, const RunRecord& run) {
  return control[run.port].is_supervised || run.profile.has(kOnlyAsks);
}

// Brings the file to its usual size, as far as there is space, and creates it if it is missing.
// While a peer `is_starting`, the file shrinks only if /dev/shm has as much free as the file holds.
void resize_spare_space(const Directory& directory, size_t usual_bytes, bool is_starting);
// Moves pages that were just freed into the reserve, before another program takes them.
void add_spare_space(const Directory& directory, size_t bytes);
// Gives at least `bytes` of the reserve back to /dev/shm, or all that is left. Returns false if the
// reserve was empty.
bool release_spare_space(const Directory& directory, size_t bytes);

// Calls `attempt`, which takes `bytes` of /dev/shm or returns false. After a failure, this releases
// that much of the reserve and tries again. Another process may take the space first, so there are
// a few tries. Returns whether one succeeded.
template <typename Attempt>
bool try_with_spare_space(const Directory& directory, size_t bytes, Attempt attempt) {
  constexpr int kMaxReleases = 3;
  for (int releases = 0; !attempt(); ++releases) {
    if (releases == kMaxReleases || !release_spare_space(directory, bytes)) return false;
  }
  return true;
}

}  // namespace xseg
