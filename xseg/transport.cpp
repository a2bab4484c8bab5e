#include "xseg/transport.hpp"

#include <cassert>

#include <fmt/format.h>

#include "xseg/os/error.hpp"
#include "xseg/stamp.hpp"

namespace xseg {
namespace {

constexpr const char* kFile = "transport";
constexpr size_t kLargest = (size_t{1} << 32) * kLineBytes;  // What an Offset can reach.

[[noreturn]] void throw_no_room(size_t bytes) {
  throw Error(fmt::format(
      "the segment has no room for {} KiB more of lanes and buffers. Use fewer threads or "
      "smaller values, or enlarge /dev/shm.",
      bytes >> 10));
}

}  // namespace

void Transport::create(Segment& segment, size_t bytes) {
  const Fd fd = segment.provide_file(kFile, sizeof(Header), bytes);
  const Mapping mapping(fd.get(), sizeof(Header));
  auto& header = *reinterpret_cast<Header*>(mapping.bytes().data());
  // Room for a successor to every run, and for peers that come later.
  header.capacity = std::min(2 * bytes + (size_t{1} << 30), kLargest);
  header.used = sizeof(Header);
  write_stamp(header.stamp, Header::kMagic, Header::kVersion);
}

Transport::Transport(const Segment& segment)
    : fd_(segment.open_file(kFile)),
      mapping_(fd_.get(), capacity_of(segment, fd_)),
      base_(mapping_.bytes().data()) {}

size_t Transport::capacity_of(const Segment& segment, const Fd& fd) {
  check_stamp(fd.get(), sizeof(Header), Header::kMagic, Header::kVersion,
              segment.directory().path(kFile));
  const Mapping mapping(fd.get(), sizeof(Header));
  return reinterpret_cast<const Header*>(mapping.bytes().data())->capacity;
}

Offset Transport::allocate(size_t bytes) {
  assert(bytes % kLineBytes == 0);
  const size_t start = header().used;
  if (start + bytes > mapping_.bytes().size()) throw_no_room(bytes);
  checked(::ftruncate(fd_.get(), static_cast<off_t>(start + bytes)), "grow the transport file");
  header().used = start + bytes;
  return Offset::kNone + start;
}

bool Transport::reserve(Offset start, size_t bytes) const {
  if (!reserve_pages(fd_.get(), raw(start) * kLineBytes, bytes)) return false;
  prefault({at<std::byte>(start), bytes});
  return true;
}

void Transport::require(Offset start, size_t bytes) const {
  if (!reserve(start, bytes)) throw_no_room(bytes);
}

void Transport::unreserve(Offset start, size_t bytes) const {
  free_pages(fd_.get(), raw(start) * kLineBytes, bytes);
}

}  // namespace xseg
