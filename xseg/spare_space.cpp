#include "xseg/spare_space.hpp"

#include "xseg/os/file_status.hpp"
#include "xseg/transport/transport.hpp"

namespace xseg {
namespace {

// Returns `change(fd, size)` for the spare file, or false if the file cannot be opened.
template <typename Change>
bool change_spare_file(const Directory& directory, bool creates, Change change) {
  try {
    if (creates && !directory.has_file(kSpareFile)) directory.create_file(kSpareFile);
    const Fd spare = directory.open_file(kSpareFile);
    return change(spare.get(), static_cast<size_t>(status_of(spare.get()).st_size));
  } catch (const Error&) {
    return false;
  }
}

}  // namespace

// A failure is ignored, because the supervisor calls again within a second.
void resize_spare_space(const Directory& directory, size_t usual_bytes, bool is_starting) {
  change_spare_file(directory, true, [&](int fd, size_t size) {
    if (size < usual_bytes) add_spare_space(directory, usual_bytes - size);
    const bool shrinks = size > usual_bytes && (!is_starting || directory.free_bytes() >= size);
    return shrinks && ::ftruncate(fd, static_cast<off_t>(usual_bytes)) == 0;
  });
}

// After a failure, the pages just stay free for any process.
void add_spare_space(const Directory& directory, size_t bytes) {
  if (bytes == 0 || !directory.has_file(kSpareFile)) return;
  change_spare_file(directory, false, [&](int fd, size_t size) {
    return reserve_pages(fd, size, std::min(Transport::whole_pages(bytes), directory.free_bytes()));
  });
}

bool release_spare_space(const Directory& directory, size_t bytes) {
  return change_spare_file(directory, false, [&](int fd, size_t size) {
    // A range that does not start on a page boundary needs one more page.
    const size_t left = size - std::min(size, Transport::whole_pages(bytes + 4096));
    return size != 0 && ::ftruncate(fd, static_cast<off_t>(left)) == 0;
  });
}

}  // namespace xseg
