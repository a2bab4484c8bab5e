#include "xseg/spare_space.hpp"

#include "xseg/os/file_status.hpp"
#include "xseg/transport/transport.hpp"

namespace xseg {
namespace {

size_t size_of_spare(const Fd& spare) {
  return static_cast<size_t>(status_of(spare.get(), kSpareFile).st_size);
}

}  // namespace

void tend_spare_space(const Directory& directory, size_t usual_bytes, bool is_starting) {
  try {
    if (!directory.has_file(kSpareFile)) directory.create_file(kSpareFile);
    const size_t size = size_of_spare(directory.open_file(kSpareFile));
    if (size < usual_bytes) return add_spare_space(directory, usual_bytes - size);
    if (size > usual_bytes && (!is_starting || directory.free_bytes() >= size)) {
      checked(::ftruncate(directory.open_file(kSpareFile).get(), static_cast<off_t>(usual_bytes)),
              "shrink a file");
    }
  } catch (const Error&) {
    return;  // The supervisor calls again within a second.
  }
}

void add_spare_space(const Directory& directory, size_t bytes) {
  if (bytes == 0 || !directory.has_file(kSpareFile)) return;
  try {
    const Fd spare = directory.open_file(kSpareFile);
    std::ignore = reserve_pages(spare.get(), size_of_spare(spare),
                                std::min(Transport::whole_pages(bytes), directory.free_bytes()));
  } catch (const Error&) {
    return;  // Then the pages stay free for anyone.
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
