#include "xseg/spare_space.hpp"

#include "xseg/os/file_status.hpp"
#include "xseg/tables.hpp"
#include "xseg/transport/pool.hpp"

namespace xseg {
namespace {

// For the client with which a starting peer asks its next port, and for files that are replaced.
constexpr size_t kLeastSpareBytes = size_t{1} << 20;

size_t bytes_to_restart(Control& control, RunId id) {
  const RunRecord& run = control[id];
  size_t bytes =
      run.pools == Offset::kNone ? 0 : run.profile.threads * Pool::resting_bytes(run.profile);
  for_each_link(control, [&](const LinkRecord&, LinkEnds ends) {
    if (ends.from == id || ends.to == id)
      bytes += lanes_bytes(control[ends.from], control[ends.to]);
  });
  return bytes;
}

size_t spare_bytes_for(Control& control) {
  size_t most = 0;
  for_each_run(control, [&](RunId id, const RunRecord& run, RunState) {
    if (control[run.port].is_supervised) most = std::max(most, bytes_to_restart(control, id));
  });
  return Transport::whole_pages(kLeastSpareBytes + most);
}

size_t size_of_spare(const Fd& spare) {
  return static_cast<size_t>(status_of(spare.get(), kSpareFile).st_size);
}

}  // namespace

// It never shrinks here: a dead peer's record is gone before its successor needs the room.
void refill_spare_space(const Directory& directory, Control& control) {
  if (!directory.has_file(kSpareFile)) return;
  try {
    const Fd spare = directory.open_file(kSpareFile);
    const size_t size = size_of_spare(spare);
    const size_t wanted =
        directory.has_file(Transport::kFile) ? spare_bytes_for(control) : kLeastSpareBytes;
    if (size >= wanted) return;
    std::ignore = reserve_pages(spare.get(), size, std::min(wanted - size, directory.free_bytes()));
  } catch (const Error&) {
    return;  // The supervisor calls again within a second.
  }
}

bool release_spare_space(const Directory& directory, size_t bytes) {
  try {
    const Fd spare = directory.open_file(kSpareFile);
    const size_t size = size_of_spare(spare);
    // A range that does not start on a page takes one more.
    const size_t left = size - std::min(size, Transport::whole_pages(bytes + 4096));
    return size != 0 && ::ftruncate(spare.get(), static_cast<off_t>(left)) == 0;
  } catch (const Error&) {
    return false;
  }
}

}  // namespace xseg
