#include "xseg/transport/transport.hpp"

#include <map>

#include "xseg/layout/lane.hpp"
#include "xseg/stamp.hpp"
#include "xseg/tables.hpp"

namespace xseg {
namespace {

constexpr size_t kLargest = (size_t{1} << 32) * kLineBytes;  // What an Offset can reach.

[[noreturn]] void throw_no_room(size_t bytes) {
  throw Error(
      "the segment has no room for {} KiB more of lanes and buffers. Use fewer threads or "
      "smaller values, or enlarge /dev/shm.",
      bytes >> 10);
}

}  // namespace

void Transport::create(Segment& segment, size_t bytes) {
  const Fd fd = segment.provide_file(kFile, sizeof(Header), bytes);
  // Only a segment with an owner can have a file outside its folder.
  if (!segment.control().has_owner && !segment.directory().has_file(kFile)) throw_no_room(bytes);
  const Mapping mapping(fd.get(), sizeof(Header));
  auto& header = *reinterpret_cast<Header*>(mapping.bytes().data());
  // Leave space for a successor to every run, and for peers that are added later.
  header.capacity = std::min(4 * bytes + (size_t{8} << 30), kLargest);
  header.used = sizeof(Header);
  write_stamp(header.stamp, Header::kMagic, Header::kVersion);
}

Transport::Transport(const Segment& segment)
    : fd_(segment.open_file(kFile)),
      mapping_(fd_.get(), capacity_of(segment, fd_)),
      base_(mapping_.bytes().data()) {}

size_t Transport::capacity_of(const Segment& segment, const Fd& fd) {
  const std::string path = segment.directory().path(kFile);
  check_stamp(fd.get(), sizeof(Header), Header::kMagic, Header::kVersion, path);
  const Mapping mapping(fd.get(), sizeof(Header));
  const auto& header = *reinterpret_cast<const Header*>(mapping.bytes().data());
  check_stamp(fd.get(), header.used, Header::kMagic, Header::kVersion, path);
  return header.capacity;
}

Offset Transport::allocate(const TableLock& lock, size_t bytes) const {
  Control& control = lock.control();
  std::map<size_t, size_t> taken;
  for_each_run(control, [&](RunId, const RunRecord& run, RunState) {
    if (run.pools != Offset::kNone) taken[raw(run.pools) * kLineBytes] = pools_bytes(run);
  });
  for_each_lane_group(control, [&](LaneGroup&, LaneGroupEnds ends) {
    taken[raw(ends.lanes) * kLineBytes] = lanes_bytes(control[ends.from], control[ends.to]);
  });
  bytes = whole_pages(bytes);
  size_t start = whole_pages(sizeof(Header));
  for (const auto& [other, size] : taken) {
    if (start + bytes <= other) break;
    start = other + whole_pages(size);
  }
  if (start + bytes > mapping_.bytes().size()) throw_no_room(bytes);
  if (start + bytes > header().used) {
    checked(::ftruncate(fd_.get(), static_cast<off_t>(start + bytes)), "grow the transport file");
    header().used = start + bytes;
  }
  free(Offset::kNone + start, bytes);  // An earlier caller may have died halfway.
  return Offset::kNone + start;
}

size_t lanes_bytes(const RunRecord& from, const RunRecord& to) {
  return size_t{from.profile.threads} * to.profile.threads * sizeof(Lane);
}

bool Transport::reserve(Offset start, size_t bytes) const {
  if (!reserve_pages(fd_.get(), raw(start) * kLineBytes, bytes)) return false;
  prefault({at<std::byte>(start), bytes});
  return true;
}

bool Transport::copy_out(Offset start, std::span<std::byte> into) const {
  const auto at = static_cast<off_t>(size_t{raw(start)} * kLineBytes);
  return ::pread(fd_.get(), into.data(), into.size(), at) == std::ssize(into);
}

void Transport::unreserve(Offset start, size_t bytes) const {
  free_pages(fd_.get(), raw(start) * kLineBytes, bytes);
}

}  // namespace xseg
